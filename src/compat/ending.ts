/** How a shim ends when it does not get as far as a snap command. */
import { type ParseArgsOptionsConfig, parseArgs } from "node:util"
import { exitWhenFlushed, plainText, printAll, write } from "../cli/output.ts"

/** Prints an answer, and exits with 0. */
export const answer = (text: string): Promise<never> => {
  printAll(`${plainText(text)}\n`)
  return exitWhenFlushed(0)
}

/** Prints why it cannot go on, and exits with 1, or 2 for wrong usage. */
export const giveUp = (name: string, cause: unknown, code: 1 | 2 = 1): Promise<never> => {
  void write(process.stderr, `${name}: ${plainText(cause instanceof Error ? cause.message : String(cause))}\n`)
  return exitWhenFlushed(code)
}

/** Parses the replaced tool's command line, or exits with 2. */
export const parseOrGiveUp = async <const Options extends ParseArgsOptionsConfig>(
  name: string,
  args: ReadonlyArray<string>,
  options: Options,
) => {
  try {
    return parseArgs({ args: [...args], options, allowPositionals: true })
  } catch (error) {
    const [cause] = String(error instanceof Error ? error.message : error).split(". To specify")
    return giveUp(name, `${cause}\nSee: ${name} --help`, 2)
  }
}
