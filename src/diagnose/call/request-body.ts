// A request that fails through its own body, for which the server must not get the blame.
import type { RequestFacts } from '../../model/facts';
import type { Standing, UploadProgress } from '../../model/standing';
import type { Diagnosis } from '../../model/vocabulary';
import { authority, count, duration } from '../../support/figures';
import { diagnosis, remedy } from '../remedy';

export const dropContentLength = remedy(
  'drop-content-length',
  'Leave the Content-Length header out, and undici sets or replaces it.',
);

/** `fetch` hangs on a body that is longer than its Content-Length, and never says why. */
export function lengthMismatch(upload: UploadProgress | undefined): Diagnosis | undefined {
  const { declaredBytes, bodyBytes, nothingWritten } = upload ?? {};
  // If bytes went out, a wrapper or an interceptor may have replaced the body that was measured.
  if (nothingWritten === false) return undefined;
  if (declaredBytes === undefined || bodyBytes === undefined || declaredBytes === bodyBytes)
    return undefined;
  return diagnosis(
    'invalid_request',
    `The request's Content-Length is ${declaredBytes}, but its body has ${count(bodyBytes, 'byte')}, so undici did not send it whole.`,
    dropContentLength(),
  );
}

/** Returns `found` unless the request's body explains the failure better. */
export function blameRequestBody(
  request: RequestFacts,
  { at, phase, upload }: Standing,
  found: Diagnosis | undefined,
): Diagnosis | undefined {
  if (phase !== 'upload' || request.use === undefined) return found;
  const mismatch = lengthMismatch(upload);
  if (mismatch !== undefined) return mismatch;
  const closed = found?.code === 'stale_connection' || found?.code === 'closed_without_response';
  if (!closed || !upload?.nothingWritten) return found;
  return diagnosis(
    'closed_without_response',
    `${authority(request.target)} closed the connection ${duration(at - request.use.writtenAt)} after it was ready for the request, of which no byte had been written.`,
    upload.declaredBytes === undefined
      ? "undici sends the headers with the body's first chunk, and the body had given none."
      : `undici sends the headers with the body's first chunk. Either none had come, or it was longer than the Content-Length of ${upload.declaredBytes}.`,
  );
}
