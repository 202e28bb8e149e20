// A response's body waits for a reader, and holds its connection.
import type { RequestFacts, ResponseProgress } from '../../model/facts';
import type { Diagnosis } from '../../model/vocabulary';
import { authority, count, duration } from '../../support/figures';
import { diagnosis, remedy, sentences } from '../remedy';
import { bodyReceived } from '../response/failure';

const finishBody = remedy(
  'read-or-cancel-body',
  'Read or cancel every body: response.body.cancel() with fetch, body.dump() with request.',
);
const handleRedirect = remedy(
  'cancel-redirect-body',
  "Have the server send its redirects without a body, or use redirect: 'manual' and cancel the body yourself.",
);

/** Whose the response is. It is `either` for a redirect to a `fetch` that is not watched. */
export type Reader = 'caller' | 'fetch' | 'either';

const FOLLOWED = 'the caller never gets it, and fetch itself has left it unread';
const ADVICE: Record<Reader, string> = {
  caller: finishBody(),
  fetch: sentences(`fetch has followed this redirect, so ${FOLLOWED}.`, handleRedirect()),
  either: sentences(`If fetch has followed this redirect, ${FOLLOWED}.`, handleRedirect()),
};

/** A slow server leaves nothing waiting; a caller that does not read does. */
export function waitsForReader(progress: ResponseProgress): boolean {
  const { bodyBytes = -1, declaredBytes = Infinity, bufferedBytes } = progress;
  return bufferedBytes > 0 || bodyBytes >= declaredBytes;
}

export function unreadBody(
  request: RequestFacts,
  progress: ResponseProgress,
  unreadMs: number,
  reader: Reader,
): Diagnosis {
  const arrived = bodyReceived(progress) || count(progress.bufferedBytes, 'byte');
  const held = request.use?.connection.http2 === true ? 'an HTTP/2 stream' : 'its connection';
  return diagnosis(
    'unread_body',
    `The body of a ${request.statusCode} response from ${authority(request.target)} has gone unread for ${duration(unreadMs)} (${arrived} arrived), and it holds ${held}.`,
    ADVICE[reader],
  );
}
