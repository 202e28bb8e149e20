import type { EventEmitter } from 'node:events';

/** The part of `ClientHttp2Stream` that is read here. Node publishes streams from version 22. */
export interface Http2Stream {
  readonly session?: EventEmitter;
  readonly id?: number;
  readonly rstCode?: number;
  readonly readableLength: number;
  readonly readableFlowing: boolean | null;
  readonly state: { readonly localWindowSize?: number };
}
