// Headers come as CRLF-separated lines (undici 5), a flat array or an object (HTTP/2).
import type { ResponseTerms } from '../facts';
import type { UndiciRequest } from '../undici-types';
import { isObject } from './errors';

const NONE: readonly unknown[] = [];

/** Alternating names and values. An iterator gives none, since reading it would use it up. */
export function flatHeaders(headers: unknown): readonly unknown[] {
  if (Array.isArray(headers)) return headers;
  if (typeof headers === 'string') {
    return headers.split('\r\n').flatMap((line) => {
      const colon = line.indexOf(':');
      return colon < 0 ? [] : [line.slice(0, colon), line.slice(colon + 1).trim()];
    });
  }
  if (!isObject(headers)) return NONE;
  if (!(Symbol.iterator in headers)) return Object.entries(headers).flat();
  return typeof headers.next === 'function'
    ? NONE
    : [...(headers as unknown as Iterable<unknown>)].flat();
}

function asText(value: unknown): string {
  return Buffer.isBuffer(value) ? value.toString('latin1') : String(value);
}

/** `name` is in lower case. Comparing lengths first spares decoding nearly every header. */
export function isNamed(key: unknown, name: string): boolean {
  if (key === name) return true;
  if ((key as string | Buffer | undefined)?.length !== name.length) return false;
  if (typeof key === 'string') return key.toLowerCase() === name;
  for (let at = 0; at < name.length; at++) {
    const byte = (key as Buffer)[at] ?? 0;
    if ((byte >= 0x41 && byte <= 0x5a ? byte | 0x20 : byte) !== name.charCodeAt(at)) return false;
  }
  return true;
}

/** Undefined where the header is absent. */
export function headerValues(flat: readonly unknown[], name: string): string[] | undefined {
  let values: string[] | undefined;
  for (let at = 0; at + 1 < flat.length; at += 2) {
    if (!isNamed(flat[at], name)) continue;
    const value = flat[at + 1];
    values ??= [];
    if (Array.isArray(value)) values.push(...value.map(asText));
    else values.push(asText(value));
  }
  return values;
}

export function removeLastHeader(request: UndiciRequest, name: string): void {
  const { headers } = request;
  if (typeof headers === 'string') {
    const lines = headers.split('\r\n');
    const last = lines.findLastIndex((line) => line.toLowerCase().startsWith(`${name}:`));
    request.headers = lines.filter((_, index) => index !== last).join('\r\n');
  } else {
    const last = headers.findLastIndex((key, index) => index % 2 === 0 && isNamed(key, name));
    if (last >= 0) headers.splice(last, 2);
  }
}

/** Undefined unless the whole value is a decimal number. */
function decimal(value: unknown): number | undefined {
  if (!Buffer.isBuffer(value) || value.length === 0) return undefined;
  let number = 0;
  for (let at = 0; at < value.length; at++) {
    const digit = (value[at] ?? 0) - 0x30;
    if (digit < 0 || digit > 9) return undefined;
    number = number * 10 + digit;
  }
  return number;
}

const CLOSE = /(?:^|,)\s*close\s*(?:,|$)/i;
const KEEP_ALIVE_TIMEOUT = /timeout=(\d{1,9})/;

export interface Exchange {
  readonly method: string;
  /** The request head as undici wrote it. */
  readonly requestHead: string;
  readonly statusCode: number;
  readonly responseHeaders: readonly unknown[];
  readonly http10: boolean;
}

export function readResponseTerms(exchange: Exchange): ResponseTerms {
  const { statusCode, responseHeaders: headers } = exchange;
  let contentLength: number | undefined;
  let keepAliveSeconds: number | undefined;
  let framed = false;
  let closes = exchange.http10;
  for (let at = 0; at + 1 < headers.length; at += 2) {
    const name = headers[at];
    const value = headers[at + 1];
    if (isNamed(name, 'content-length')) {
      framed = true;
      contentLength = decimal(value);
    } else if (isNamed(name, 'connection')) {
      closes = isNamed(value, 'keep-alive') ? false : closes || CLOSE.test(asText(value));
    } else if (isNamed(name, 'keep-alive')) {
      const seconds = KEEP_ALIVE_TIMEOUT.exec(asText(value))?.[1];
      if (seconds !== undefined) keepAliveSeconds = Number(seconds);
    } else if (isNamed(name, 'transfer-encoding')) {
      framed = true;
    }
  }
  const bodiless = exchange.method === 'HEAD' || statusCode === 204 || statusCode === 304;
  // A server echoes the client's own `connection: close`, so the request decides first.
  const clientAsked = exchange.requestHead.includes('\r\nconnection: close\r\n');
  const serverAsked = closes || !(framed || bodiless);
  const closeAskedBy = clientAsked ? 'client' : serverAsked ? 'server' : undefined;
  return { statusCode, bodiless, contentLength, keepAliveSeconds, closeAskedBy };
}
