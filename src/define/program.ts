/** Tasks that run an external program. */
import { maxValueBytes } from "../values/codec.ts"
import { registry } from "./registry.ts"
import { NonRetryableError, task } from "./task.ts"
import type { TaskDefinition, TaskOptions } from "./types.ts"

/** A program and its arguments. No shell reads them, so none needs quoting. */
export type Argv = readonly [program: string, ...args: Array<string>]

/** How to start a program. */
export interface Invocation {
  readonly argv: Argv
  readonly cwd?: string
  /** Added to the task's own environment. */
  readonly env?: Readonly<Record<string, string>>
  readonly stdin?: string | Uint8Array
}

/** How a program's calls to models go through snap's gateway. */
export interface GatewayOptions {
  /** Pass on the subscription login of Claude Code or Codex, and count its calls at API prices. Default: false. */
  readonly relaySubscription?: boolean | undefined
}

/** A gateway that serves one program. */
export interface OpenGateway {
  /** How to start the program so that it uses the gateway. */
  readonly invocation: Invocation
  /** Why the program would not use it. `invocation` is then as it was given. */
  readonly unseen?: string
  /** How many requests were turned away, by the reason that they were given. */
  readonly refusals: ReadonlyMap<string, number>
  readonly sawCall: () => boolean
  readonly close: () => void
}

/** What a program that succeeded printed. */
export interface ProgramResult {
  /** All of it, up to the limit for a result. The task's captured output has both streams. */
  readonly stdout: string
  /** Set if there was more than a result can hold, in which case `stdout` is the end. */
  readonly truncated?: true
}

/** Keeps at least the last `most` bytes of a stream. */
class Tail {
  total = 0
  private readonly chunks: Array<Buffer> = []
  private readonly most: number
  private kept = 0

  constructor(most: number) {
    this.most = most
  }

  readonly append = (chunk: Buffer): void => {
    this.chunks.push(chunk)
    this.total += chunk.length
    this.kept += chunk.length
    while (this.kept - (this.chunks[0]?.length ?? 0) >= this.most) this.kept -= this.chunks.shift()?.length ?? 0
  }

  get bytes(): Buffer {
    return Buffer.concat(this.chunks)
  }
}

const toResult = (program: string, stdout: Tail): ProgramResult => {
  const warn = (text: string): void => registry.currentAttempt()?.warn(text)
  let { bytes } = stdout
  // The limit is on the result as JSON, in which a byte takes up to six.
  for (let size = Infinity; size > maxValueBytes; ) {
    const whole = { stdout: bytes.toString(), ...(bytes.length < stdout.total && { truncated: true }) }
    size = Buffer.byteLength(JSON.stringify(whole))
    if (size > maxValueBytes) bytes = bytes.subarray(-Math.floor(bytes.length * (maxValueBytes / size) * 0.999))
  }
  const truncated = bytes.length < stdout.total
  // A cut may fall inside a character.
  for (let skipped = 0; truncated && skipped < 3 && (bytes[0] ?? 0) >> 6 === 2; skipped++) bytes = bytes.subarray(1)
  if (!process.getBuiltinModule("node:buffer").isUtf8(bytes)) {
    warn(`"${program}" printed bytes that are not UTF-8, and the result has U+FFFD for them. Write them to a file.`)
  }
  if (!truncated) return { stdout: bytes.toString() }
  warn(
    `"${program}" printed ${stdout.total} bytes, and the result holds the last ${bytes.length}. Write them to a file.`,
  )
  return { stdout: bytes.toString(), truncated }
}

export const howItEnded = (exitCode: number | null, signal: string | null): string =>
  signal === null ? `exited with code ${exitCode}` : `was killed by ${signal}`

const runProgram = async (invocation: Invocation, signal: AbortSignal): Promise<ProgramResult> => {
  const [program, ...args] = invocation.argv
  const child = process.getBuiltinModule("node:child_process").spawn(program, args, {
    cwd: invocation.cwd,
    env: { ...process.env, ...invocation.env },
  })
  const stop = (): void => void child.kill()
  signal.addEventListener("abort", stop)
  const printed = { stdout: new Tail(maxValueBytes), stderr: new Tail(2 ** 16) }
  for (const stream of ["stdout", "stderr"] as const) {
    child[stream].on("data", printed[stream].append)
    child[stream].pipe(process[stream], { end: false })
  }
  // A program need not read its input.
  child.stdin.on("error", () => {}).end(invocation.stdin)

  const [exitCode, killedBy] = await new Promise<[number | null, string | null]>((resolve, reject) => {
    child.once("close", (code, name) => resolve([code, name]))
    child.once("error", (cause) =>
      reject(
        new NonRetryableError(
          `Cannot start "${program}"${invocation.cwd ? ` in the folder ${invocation.cwd}` : ""}: ${cause.message}`,
          { cause },
        ),
      ),
    )
  }).finally(() => signal.removeEventListener("abort", stop))
  signal.throwIfAborted()
  if (exitCode === 0) return toResult(program, printed.stdout)

  const how = howItEnded(exitCode, killedBy)
  const lastLine = printed.stderr.bytes.toString().trim().split("\n").at(-1)?.slice(-500)
  throw Object.assign(new Error(`"${program}" ${how}${lastLine ? `: ${lastLine}` : "."}`), {
    name: "ProgramError",
    exitCode,
  })
}

const runThroughGateway = async (
  given: Invocation,
  options: GatewayOptions,
  signal: AbortSignal,
): Promise<ProgramResult> => {
  const attempt = registry.currentAttempt()
  const gateway = await attempt?.openGateway(given, options)
  if (gateway === undefined) return runProgram(given, signal)
  try {
    if (gateway.unseen !== undefined)
      throw new NonRetryableError(`"${given.argv[0]}" was not started. ${gateway.unseen}`)
    signal.throwIfAborted()
    const result = await runProgram(gateway.invocation, signal).finally(() => {
      // Whatever the program made of it. For a budget's refusal, the engine pauses the task.
      for (const reason of gateway.refusals.keys()) throw new NonRetryableError(reason)
    })
    if (!gateway.sawCall()) attempt?.warn(`"${given.argv[0]}" made no call through the gateway.`)
    return result
  } finally {
    gateway.close()
  }
}

/** Makes a task of an external program. It succeeds if the program exits with 0. */
export const programTask = <Input = void, Given = Input>(
  {
    gateway,
    ...options
  }: Omit<TaskOptions<Input, Given>, "output" | "layer"> & {
    /** Meters the program's calls to models, and holds them to the task's budgets. Default: false. */
    readonly gateway?: boolean | GatewayOptions
  },
  command: Argv | Invocation | ((input: Input) => Argv | Invocation),
): TaskDefinition<Given, ProgramResult> =>
  task<Input, Promise<ProgramResult>, Given, ProgramResult>(options, (input, { signal }) => {
    const given = typeof command === "function" ? command(input) : command
    const invocation = typeof given === "object" && "argv" in given ? given : { argv: given }
    const { argv } = invocation
    if (!Array.isArray(argv) || argv.length === 0 || !argv.every((word) => typeof word === "string")) {
      throw new NonRetryableError(`"${options.name}" needs its command as an array of text, such as ["git", "status"].`)
    }
    return gateway
      ? runThroughGateway(invocation, gateway === true ? {} : gateway, signal)
      : runProgram(invocation, signal)
  })
