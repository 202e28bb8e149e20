/** When the bytes of a response came. */
export class Arrivals {
  #lastAt: number | undefined;
  #longestPauseMs = 0;

  get lastAt(): number | undefined {
    return this.#lastAt;
  }

  get longestPauseMs(): number {
    return this.#longestPauseMs;
  }

  arrived(at: number): void {
    this.#longestPauseMs = Math.max(this.#longestPauseMs, at - (this.#lastAt ?? at));
    this.#lastAt = at;
  }

  /** The wait for a response's head is no pause in its body. */
  bodyBegins(): void {
    this.#longestPauseMs = 0;
  }
}
