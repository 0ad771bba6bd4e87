/** A program that is about to start, and what can be learnt of how it is set up. */
import { execFile } from "node:child_process"
import { readFileSync } from "node:fs"
import { homedir } from "node:os"
import { resolve } from "node:path"
import type { EncodingError } from "effect/encoding/EncodingError"
import * as Result from "effect/Result"
import type { Argv } from "../../define/program.ts"
import { type Fields, fields } from "../../pricing/digest.ts"

export type Environment = Readonly<Record<string, string | undefined>>

const probeTimeout = 60_000

export class Launch {
  readonly program: string
  readonly args: ReadonlyArray<string>
  readonly cwd: string
  /** The whole of it, without the gateway's addresses. */
  readonly env: Environment

  constructor([program, ...args]: Argv, cwd: string, env: Environment) {
    this.program = program
    this.args = args
    this.cwd = cwd
    this.env = env
  }

  get home(): string {
    return this.env.HOME || homedir()
  }

  resolve(path: string): string {
    return resolve(this.cwd, path)
  }

  /** Each value that an option is given, with the place of the argument after it. */
  options(long: string, short?: string): Array<{ readonly value: string; readonly end: number }> {
    const words = this.args.includes("--") ? this.args.slice(0, this.args.indexOf("--")) : this.args
    return words.flatMap((word, at) => {
      if (word === long || word === short) return { value: words[at + 1] ?? "", end: at + 2 }
      if (word.startsWith(`${long}=`)) return { value: word.slice(long.length + 1), end: at + 1 }
      return short !== undefined && word.startsWith(short)
        ? { value: word.slice(short.length).replace(/^=/, ""), end: at + 1 }
        : []
    })
  }

  option(long: string, short?: string): string | undefined {
    return this.options(long, short).at(-1)?.value
  }

  /** What the program prints when it is run with other arguments, or nothing if it cannot be run. */
  ask(...args: Array<string>): Promise<{ readonly stdout: string; readonly stderr: string }> {
    const options = { cwd: this.cwd, env: this.env, timeout: probeTimeout, maxBuffer: 2 ** 26 }
    return new Promise((done) =>
      execFile(this.program, args, options, (_, stdout, stderr) => done({ stdout, stderr })).stdin?.end(),
    )
  }
}

type Parser = (text: string) => Result.Result<unknown, EncodingError>

/** Empty if it cannot be parsed. The program itself will say what is wrong with its settings. */
export const parsed = (text: string, parse: Parser): Fields =>
  fields(Result.getOrUndefined(parse(text.replace(/^\uFEFF/, ""))))

export const readSettings = (path: string, parse: Parser): Fields =>
  parsed(
    Result.getOrElse(
      Result.try(() => readFileSync(path, "utf8")),
      () => "",
    ),
    parse,
  )

/** The value at a path in the first of these settings that has one there. */
export const setting = (layers: ReadonlyArray<unknown>, ...path: Array<string>): unknown =>
  layers.map((layer) => path.reduce((value, key) => fields(value)[key], layer)).find((value) => value !== undefined)
