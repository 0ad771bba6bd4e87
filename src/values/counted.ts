/** A number with its noun, as in `1 task` and `1,200 tasks`. */
export const counted = (count: number, noun: string): string =>
  `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`
