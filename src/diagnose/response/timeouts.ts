// undici's own timers ended the wait for a response.
import type { Diagnosis } from '../../model/vocabulary';
import { authority, duration } from '../../support/figures';
import { diagnosis, remedy } from '../remedy';
import { bodyReceived, type RequestFailure } from './failure';

const raiseBodyTimeout = remedy(
  'raise-body-timeout',
  'If such pauses are normal, as in an event stream, raise bodyTimeout on the Agent.',
);
const raiseHeadersTimeout = remedy(
  'raise-headers-timeout',
  'If the server needs that long, raise headersTimeout on the Agent.',
);

export function timedOut({ request, at, progress }: RequestFailure): Diagnosis {
  const server = authority(request.target);
  if (request.respondedAt !== undefined) {
    const received = bodyReceived(progress);
    return diagnosis(
      'body_timeout',
      `${server} went silent in the body of its ${request.statusCode} response${received && `, after ${received}`}, and undici gave up ${duration(at - request.respondedAt)} after the headers; the peer had not closed.`,
      raiseBodyTimeout(),
    );
  }
  const since = request.use === undefined ? 'dispatched' : 'written';
  const waited = duration(at - (request.use?.writtenAt ?? request.dispatchedAt));
  const upload = request.uploading ? ', and the request body was not yet sent in full' : '';
  return diagnosis(
    'headers_timeout',
    `${server} had sent no complete response headers ${waited} after the request was ${since}, and undici gave up; the peer had not closed${upload}.`,
    raiseHeadersTimeout(),
  );
}
