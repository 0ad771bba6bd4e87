/** Writing to the terminal: data on stdout, progress on stderr, colour only where someone is looking. */

import { fstatSync, writeSync } from "node:fs"
import * as Effect from "effect/Effect"
import { gatheringWarnings, withWarnings } from "../graph/warnings.ts"
import { colourCodes, plainText } from "../values/plain-text.ts"

const styles = { bold: 1, dim: 2, red: 31, green: 32, yellow: 33, blue: 34, cyan: 36 } as const
export type Style = keyof typeof styles

export { plainText }

/** {@link plainText} on a single line, cut to `width` characters. */
export const oneLine = (text: string, width = Number.POSITIVE_INFINITY): string => {
  const characters = Array.from(plainText(text).replace(/\s+/g, (gap) => (/[\n\t]/.test(gap) ? " " : gap)))
  return characters.length <= width ? characters.join("") : `${characters.slice(0, width - 1).join("")}…`
}

/** A word as a shell must be given it. */
export const shellWord = (word: string): string =>
  /^[\w@%+=:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`

/** Making `process.stdout` takes longer than starting Bun, so a pipe or a file is told from a terminal without it. */
const standardOutput = fstatSync(1).isCharacterDevice() ? process.stdout : {}

export const paint = (style: Style, text: string, stream: { readonly isTTY?: boolean } = standardOutput): string =>
  stream.isTTY === true && !process.env.NO_COLOR ? `\u001b[${styles[style]}m${text}\u001b[0m` : text

const visibleWidth = (text: string): number => Array.from(text.replace(colourCodes, "")).length

/** Lines up cells under a header. Cells holding users' text must have been through {@link oneLine}. */
export const table = (
  header: ReadonlyArray<string>,
  rows: ReadonlyArray<ReadonlyArray<string>>,
  options: { readonly alignRight?: ReadonlyArray<number> } = {},
): string => {
  const widths = header.map((title, column) =>
    rows.reduce((widest, row) => Math.max(widest, visibleWidth(row[column] ?? "")), visibleWidth(title)),
  )
  const line = (cells: ReadonlyArray<string>): string =>
    cells
      .map((cell, column) => {
        const padding = " ".repeat((widths[column] ?? 0) - visibleWidth(cell))
        return options.alignRight?.includes(column) ? padding + cell : cell + padding
      })
      .join("  ")
      .trimEnd()
  return [paint("dim", line(header)), ...rows.map(line)].join("\n")
}

let lastWrites: Promise<unknown> = Promise.resolve()

/** Writes text as it is. The promise settles once a slow pipe has taken it. */
export const write = (stream: NodeJS.WriteStream, text: string | Uint8Array): Promise<unknown> => {
  const written = new Promise((resolve) => stream.write(text, resolve))
  lastWrites = lastWrites.then(() => written)
  return written
}

/** Prints a line of data. */
export const print = (text: string): Effect.Effect<void> =>
  Effect.asVoid(Effect.promise(() => write(process.stdout, `${text}\n`)))

/** An object also gets the command's warnings. */
export const printJson = (value: unknown): Effect.Effect<void> =>
  Effect.flatMap(typeof value === "object" && value !== null ? withWarnings(value) : Effect.succeed(value), (whole) =>
    print(JSON.stringify(whole, null, 2)),
  )

/** Prints a line of progress or advice, which a pipe reading the data will not see. */
export const note = (text: string): Effect.Effect<void> => Effect.sync(() => void write(process.stderr, `${text}\n`))

/** Shows the warnings of a command on stderr. */
export const showingWarnings = gatheringWarnings((text) => note(`snap: warning: ${plainText(text)}`))

/** From now on, a reader that has seen enough (`snap list | head`) ends the process, and not as a failure. */
export const endWhenReaderLeaves = (): void =>
  void process.stdout.on("error", (error: NodeJS.ErrnoException) => {
    if (error.code !== "EPIPE") throw error
    process.exit(0)
  })

/** Prints a command's only output. It makes `process.stdout` only if the text is not taken at once. */
export const printAll = (text: string): void => {
  let rest = new TextEncoder().encode(text)
  try {
    while (rest.length > 0) rest = rest.subarray(writeSync(1, rest))
  } catch {
    endWhenReaderLeaves()
    void write(process.stdout, rest)
  }
}

/** Exits even if a user's file left a timer running, but not before all output has been taken. */
export const exitWhenFlushed = async (code: number): Promise<never> => {
  await lastWrites
  return process.exit(code)
}
