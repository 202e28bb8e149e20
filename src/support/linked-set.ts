export interface Link<Item> {
  readonly item: Item;
  previous: Link<Item> | undefined;
  next: Link<Item> | undefined;
}

/**
 * An ordered set for what every request enters and leaves. A `Set` would hash each item, and
 * rebuild its table after every few deletions.
 */
export class LinkedSet<Item> {
  size = 0;
  #first: Link<Item> | undefined;
  private last: Link<Item> | undefined;

  get first(): Link<Item> | undefined {
    return this.#first;
  }

  find(fits: (item: Item) => boolean): Link<Item> | undefined {
    let link = this.#first;
    while (link !== undefined && !fits(link.item)) link = link.next;
    return link;
  }

  add(item: Item): Link<Item> {
    const link: Link<Item> = { item, previous: this.last, next: undefined };
    if (this.last === undefined) this.#first = link;
    else this.last.next = link;
    this.size++;
    return (this.last = link);
  }

  /** The link must be one of this set's, and is spent afterwards. */
  remove(link: Link<Item>): void {
    const { previous, next } = link;
    if (previous === undefined) this.#first = next;
    else previous.next = next;
    if (next === undefined) this.last = previous;
    else next.previous = previous;
    link.previous = link.next = undefined;
    this.size--;
  }

  /** Copy it first if items may leave on the way. */
  *[Symbol.iterator](): Iterator<Item> {
    for (let link = this.#first; link !== undefined; link = link.next) yield link.item;
  }
}
