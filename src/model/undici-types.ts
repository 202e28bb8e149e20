/** undici's own request object, as its diagnostics channels publish it. */
export interface UndiciRequest {
  origin: string;
  method: string;
  path: string;
  /** CRLF-separated lines on undici 5; alternating names and values later. */
  headers: string | (string | string[])[];
  addHeader: (name: string, value: string) => void;
  throwOnError: boolean;
  completed: boolean;
  aborted: boolean;
  idempotent: boolean;
  contentLength: number | null;
  contentType: string | null;
  // eslint-disable-next-line @typescript-eslint/no-explicit-any -- as the official hooks type it
  body: any;
}

/** The head of a response, as undici's diagnostics channels publish it. */
export interface UndiciResponse {
  /** Alternating names and values. Over HTTP/2, undici 8 gives an object instead. */
  headers: Buffer[];
  statusCode: number;
  statusText: string;
}
