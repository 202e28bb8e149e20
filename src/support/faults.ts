// Keeps what our own code throws away from the application, and passes it to whoever logs it.
let faultListener: ((error: unknown) => void) | undefined;

export function onFault(listener: (error: unknown) => void): void {
  faultListener = listener;
}

export function reportFault(error: unknown): void {
  try {
    faultListener?.(error);
  } catch {
    // The logger itself is broken, and there is nobody left to tell.
  }
}

/** A throw out of a subscriber, listener or timer would kill the process. */
export function guarded<Args extends unknown[]>(
  callback: (...args: Args) => void,
): (...args: Args) => void {
  return (...args) => {
    try {
      callback(...args);
    } catch (error) {
      reportFault(error);
    }
  };
}

/** Calls `action` for every listener, even if it throws for one of them. */
export function notify<Listener>(
  listeners: readonly Listener[],
  action: (listener: Listener) => void,
): void {
  for (const listener of listeners) {
    try {
      action(listener);
    } catch (error) {
      reportFault(error);
    }
  }
}
