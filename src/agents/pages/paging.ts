import type { Slice } from "../../store/tasks/pages/paging.ts"

/** The slice that a `page` parameter asks for. */
export const sliceAt = (page: number | undefined, size = 50): Slice => ({ page: page ?? 1, size })

/** A page of a list that is short enough to be read whole. */
export const paged = <A>(all: ReadonlyArray<A>, slice: Slice) => ({
  ...slice,
  total: all.length,
  rows: all.slice((slice.page - 1) * slice.size, slice.page * slice.size),
})

/** The sum of some counts. */
export const totalOf = (groups: ReadonlyArray<{ readonly count: number }>): number =>
  groups.reduce((sum, { count }) => sum + count, 0)
