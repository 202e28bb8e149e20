const ids = new WeakMap<object, number>();
let lastId = 0;

/** A number by which to recognise an object later without keeping it alive. */
export function objectId(value: object): number {
  let id = ids.get(value);
  if (id === undefined) ids.set(value, (id = ++lastId));
  return id;
}
