// The observers that follow one request, and the news that they get of it.
import type { RequestFacts } from '../../model/facts';
import type { Observer, RequestObserver } from '../../model/observer';
import type { UndiciRequest } from '../../model/undici-types';
import type { CloseReason } from '../../model/vocabulary';
import { inMicrotask, nextTick } from '../../support/clock';
import { notify, reportFault } from '../../support/faults';
import { observers } from '../observers';

const NOBODY: readonly RequestObserver[] = [];

const wantsRelease = (follower: RequestObserver): boolean => follower.onRelease !== undefined;
const notifyOfEnd = (follower: RequestObserver): void => follower.onEnd();

export class Followers {
  /** The list is replaced, never changed in place, since a callback may make an observer leave. */
  private list = NOBODY;

  get any(): boolean {
    return this.list.length > 0;
  }

  /** Lets each observer decide whether to follow the request. */
  invite(request: RequestFacts, standIn: (() => UndiciRequest) | undefined): void {
    for (const observer of observers()) {
      try {
        const follower = observer.onRequest(request, standIn);
        if (follower !== undefined) this.list = this.any ? [...this.list, follower] : [follower];
      } catch (error) {
        reportFault(error);
      }
    }
  }

  /** Each may now add headers, or stop following. */
  requestCreated(raw: UndiciRequest, callerHeaders: unknown): void {
    for (const follower of this.list) {
      try {
        if (follower.onCreate?.(raw, callerHeaders) !== false) continue;
        this.list = this.list.filter((other) => other !== follower);
      } catch (error) {
        reportFault(error);
      }
    }
  }

  notify(news: (follower: RequestObserver) => void): void {
    notify(this.list, news);
  }

  /**
   * undici decides whether to keep the connection right after it publishes the end. Whichever queue
   * runs next, this is ahead of both the socket's error and the caller's continuation.
   */
  released(connection: { closingReason(): CloseReason | undefined }): void {
    const { list } = this;
    if (!list.some(wantsRelease)) return;
    let done = false;
    const once = (): void => {
      if (!done) notify(list, (follower) => follower.onRelease?.(connection.closingReason()));
      done = true;
    };
    nextTick(once);
    inMicrotask(once);
  }

  ended(): void {
    notify(this.list, notifyOfEnd);
  }

  /** Ends the request for one observer, which is leaving. */
  remove(owner: Observer): void {
    const leaving = this.list.filter((follower) => follower.owner === owner);
    this.list = this.list.filter((follower) => follower.owner !== owner);
    notify(leaving, notifyOfEnd);
  }
}
