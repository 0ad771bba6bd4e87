/** Plain objects whose keys come from users. */

/** Whether a value is a map, as opposed to a list or a scalar. */
export const isMap = (value: unknown): value is Record<string, unknown> =>
  typeof value === "object" && value !== null && !Array.isArray(value)

/** The entry of a map that users' text names, which must not find `constructor` and its like. */
export const entryOf = <A>(map: Readonly<Record<string, A>> | undefined, name: string): A | undefined =>
  map !== undefined && Object.hasOwn(map, name) ? map[name] : undefined
