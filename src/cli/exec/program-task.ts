/** The task of `snap exec`. It runs inline, since only this process has the terminal. */
import { existsSync } from "node:fs"
import { constants } from "node:os"
import { basename } from "node:path"
import { type Argv, howItEnded, type OpenGateway } from "../../define/program.ts"
import { type Registered, registry } from "../../define/registry.ts"
import type { TaskContext } from "../../define/types.ts"
import type { Foreground, ProgramExit } from "../../platform/foreground.ts"
import { fields } from "../../pricing/digest.ts"
import { counted } from "../../values/counted.ts"
import { plainText, write } from "../output.ts"

export interface ExecOptions {
  readonly argv: Argv
  readonly relaySubscription: boolean
  readonly foreground: Foreground
}

/** As a shell would give it. */
export const exitCodeOf = ({ code, signal }: ProgramExit): number => code ?? 128 + constants.signals[signal]

const failure = (name: string, message: string, more = {}): Error => Object.assign(new Error(message), { name }, more)

export class ProgramTask {
  readonly task: Registered
  /** Arguments may hold keys and prompts, so only a script's name is stored. */
  readonly input: { readonly program: string; readonly script?: string }
  /** Under a budget, a program whose calls would pass the gateway by is not started. */
  hasBudget = true
  gateway: OpenGateway | undefined
  /** Also set if the program could not be started. */
  exit: ProgramExit | undefined
  private readonly options: ExecOptions

  constructor(options: ExecOptions) {
    const [program, script] = options.argv
    const name = `exec:${basename(program).replace(/[\s*]/g, "_").slice(0, 100)}`
    this.options = options
    this.input = { program, ...(script !== undefined && existsSync(script) && { script }) }
    this.task = {
      // A paused task would be resumed later, when no process is left that could run it.
      options: { name, isolation: "inline", maxRetries: 0, onRefusedCall: "throw" },
      handler: (_, context) => this.run(context),
      origin: undefined,
    }
  }

  get refusedCalls(): number {
    return this.gateway?.refusals.values().reduce((sum, count) => sum + count, 0) ?? 0
  }

  private async run(context: TaskContext): Promise<ProgramExit> {
    const { argv, relaySubscription, foreground } = this.options
    context.signal.addEventListener("abort", () => void foreground.stop())
    this.gateway = await registry.currentAttempt()?.openGateway({ argv }, { relaySubscription })
    try {
      if (this.gateway?.unseen !== undefined) await this.goUnseen(this.gateway.unseen, context)
      this.exit = await this.start(this.gateway?.invocation ?? { argv })
    } finally {
      this.gateway?.close()
    }
    if (this.refusedCalls > 0) throw failure("CallRefused", `snap refused ${counted(this.refusedCalls, "call")}.`)
    const { code = null, signal = null } = this.exit
    if (code !== 0) throw failure("ProgramError", `"${argv[0]}" ${howItEnded(code, signal)}.`, { exitCode: code })
    return this.exit
  }

  private async goUnseen(reason: string, context: TaskContext): Promise<void> {
    if (this.hasBudget) throw failure("Unmetered", `The program was not started, as no budget could hold it. ${reason}`)
    await write(process.stderr, `snap: This is not metered, so its cost will be unknown. ${plainText(reason)}\n`)
    // An entry with no amount keeps every total that holds it from looking exact.
    await context.meter({}, { model: `${basename(this.input.program)} (not metered)` })
  }

  private start({ argv: [program, ...args], env }: OpenGateway["invocation"]): Promise<ProgramExit> {
    return this.options.foreground.run(program, args, { ...process.env, ...env }).catch((cause) => {
      const isMissing = fields(cause).code === "ENOENT"
      this.exit = { code: isMissing ? 127 : 126 }
      const why = isMissing ? "there is no such program" : fields(cause).message
      throw failure("CannotStart", `Cannot start "${program}": ${why}.`)
    })
  }
}
