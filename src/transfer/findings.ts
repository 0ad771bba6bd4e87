/** What an import has to say about its source. */
import { type InputError, inputError } from "../input/error.ts"

/** Something that was wrong in the source, and what an import does about it unless it is strict. */
export interface Flaw {
  readonly problem: string
  readonly repair: string
}

const mostListed = 10

/** The first few lines, and how many more there are. */
export const firstFew = (lines: ReadonlyArray<string>): Array<string> =>
  lines.length <= mostListed ? [...lines] : [...lines.slice(0, mostListed), `And ${lines.length - mostListed} more.`]

/** How a strict import refuses. */
export const refuseFlaws = (source: string, flaws: ReadonlyArray<Flaw>): InputError =>
  inputError(
    source,
    "syntax",
    [
      "nothing was imported, as --strict allows no repairs.",
      ...firstFew(flaws.map(({ problem }) => `${problem}.`)),
    ].join("\n  "),
  )
