import type { Writable } from '../../../model/facts';
import type { InterceptedCall } from '../../call/intercepted-call';
import type { TrackedRequest } from '../../request/tracked-request';
import type { Dispatch } from '../dispatch';

/** A dispatch as `DispatchTap` fills it in, on its way down from one dispatcher to the next. */
export interface SeenDispatch extends Writable<Dispatch> {
  /** The handler that `innermost` was given. */
  handler: object;
  call: InterceptedCall | undefined;
  /** Set when it comes out of a pool's queue; the request only if the pool's origin was known. */
  readonly queuedAt: number | undefined;
  readonly queued: TrackedRequest | undefined;
  /** A client or a queue has it, or it was refused. A dispatch from here on is another request's. */
  arrived: boolean;
}
