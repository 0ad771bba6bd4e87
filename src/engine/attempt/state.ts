/** What the engine keeps of one claim while it is being worked. */
import * as Effect from "effect/Effect"
import type { Fiber } from "effect/Fiber"
import type { Progress } from "../../define/types.ts"
import { formatDuration } from "../../input/duration.ts"
import { residentMemory } from "../../platform/host.ts"
import type { Shortfall } from "../../store/spend/budgets.ts"
import type { Claim } from "../../store/tasks/claim.ts"
import type { Token } from "../../store/tasks/settle.ts"
import type { Handler } from "../../tasks/files/handler.ts"
import type { ErrorRecord } from "../../values/error-record.ts"
import { Scrubber } from "../../values/secrets.ts"
import type { Answer, Note, Request } from "../../worker/protocol.ts"
import type { Ending, Execution, Supervision } from "../executors/executor.ts"
import { OutputLog } from "./output-log.ts"

/** Why the engine stops an attempt. `revoked` is a cancel, or a claim lost to another engine. */
export interface Stop {
  readonly cause: "timeout" | "memory" | "revoked" | "shutdown"
  readonly error: ErrorRecord
}

export interface Refusal {
  readonly pausedBy: string
  readonly shortfall: Shortfall | undefined
  readonly error: ErrorRecord
}

export const shutdown: Stop = {
  cause: "shutdown",
  error: { name: "AbortError", message: "The engine is shutting down." },
}

export const revoked: Stop = {
  cause: "revoked",
  error: { name: "AbortError", message: "The task was cancelled, or its lease was lost." },
}

/** After `ctx.signal` is aborted, how long a handler has before SIGTERM, and then before SIGKILL. */
const [defaultGrace, killDelay] = [1000, 500]
const memoryCheckInterval = 100
const mostWarnings = 20

/** How long before the end of a shutdown's time `ctx.signal` fires, so that a handler can save a checkpoint. */
const checkpointTime = (timeout: number): number => Math.max(Math.min(timeout / 4, 1000), Math.min(timeout / 10, 5000))

/** What the attempt needs done with the database. */
export interface Errands {
  readonly answer: (attempt: AttemptState, request: Request) => Promise<Answer>
  /** There is output to store. */
  readonly flushSoon: (attempt: AttemptState) => void
}

export class AttemptState implements Supervision {
  readonly claim: Claim
  readonly handler: Handler
  readonly token: Token
  /** On the monotonic clock. */
  readonly claimedAt = performance.now()
  startedAt = 0
  /** Milliseconds, once it has ended. */
  ranFor = 0
  readonly secrets = new Scrubber()
  fiber: Fiber<void> | undefined
  output: OutputLog | undefined
  progress: Progress | undefined
  stopped: Stop | undefined
  ended = false
  /** The engine is shutting down, and the attempt may still finish. */
  draining = false
  /** Its processes were sent SIGTERM, so nothing that it returns from then on can be trusted. */
  terminated = false
  /** Refusals by a budget, by their messages. If the handler throws one on, the task is paused instead of failed. */
  refusals: Map<string, Refusal> | undefined
  warnings: Set<string> | undefined
  /** The trace context that tasks added by this attempt link to. */
  traceparent: string | undefined
  /** How often the handler has enqueued each distinct task, which makes a retry's calls the same as before. */
  enqueued: Map<string, number> | undefined
  /** The store's work for this attempt, which is done in order. */
  errands: Promise<unknown> | undefined
  private readonly helper: Errands
  private execution: Execution | undefined
  private resume: ((ending: Effect.Effect<Ending>) => void) | undefined
  private timers: Array<ReturnType<typeof setTimeout>> | undefined

  constructor(claim: Claim, handler: Handler, workerId: string, helper: Errands) {
    this.claim = claim
    this.handler = handler
    this.token = { num: claim.num, attempt: claim.attempt, workerId }
    this.helper = helper
  }

  get pid(): number | undefined {
    return this.execution?.pid
  }

  /** Starts the handler, and waits until it has ended in any way. If the engine gives up waiting, its pool kills the process. */
  execute(start: (supervision: Supervision) => Execution): Effect.Effect<Ending> {
    if (this.stopped !== undefined) return Effect.succeed({ type: "vanished" })
    return Effect.callback<Ending>((resume) => {
      this.resume = resume
      this.execution = start(this)
    })
  }

  /** Aborts the signal; after `grace` milliseconds terminates the process; then kills it. The first cause stands. */
  stop(stop: Stop, grace = defaultGrace): void {
    if (this.ended) return
    const first = this.stopped === undefined
    this.stopped ??= stop
    if (first) this.execution?.abort(stop.error)
    if (grace === 0) this.execution?.kill()
    if (grace === 0 || !first) return
    this.after(grace, () => {
      this.terminated = true
      this.execution?.terminate()
    })
    this.after(grace + killDelay, () => this.execution?.kill())
  }

  /** Leaves the attempt alone until `timeout` has nearly run out. */
  drain(timeout: number): void {
    this.draining = true
    const grace = checkpointTime(timeout)
    if (timeout === 0) this.stop(shutdown, 0)
    else if (!this.ended) this.after(timeout - grace, () => this.stop(shutdown, grace))
  }

  warn(text: string): void {
    this.warnings ??= new Set()
    this.warnings.add(this.warnings.size < mostWarnings ? text : "More warnings were left out.")
  }

  /** Takes note of the secrets in an encoded value. */
  learnSecrets(encoded: string): void {
    if (this.secrets.learn(encoded)) this.output?.scrubAgain()
  }

  private after(delay: number, act: () => void): void {
    this.timers ??= []
    this.timers.push(setTimeout(act, delay))
  }

  onStart(): void {
    const { timeout, memoryLimit } = this.handler
    if (timeout !== undefined) {
      const error = { name: "TimeoutError", message: `The attempt ran past its timeout of ${formatDuration(timeout)}.` }
      this.after(timeout, () => this.stop({ cause: "timeout", error }))
    }
    if (memoryLimit === undefined) return
    this.timers ??= []
    this.timers.push(setInterval(() => this.checkMemory(memoryLimit), memoryCheckInterval))
  }

  private checkMemory(limit: number): void {
    const used = this.pid === undefined ? 0 : (residentMemory(this.pid) ?? 0)
    if (used <= limit) return
    const [usedMb, limitMb] = [used, limit].map((bytes) => Math.round(bytes / 2 ** 20))
    const message = `The process ran out of memory: it used ${usedMb} MB, and its limit is ${limitMb} MB.`
    this.stop({ cause: "memory", error: { name: "OutOfMemory", message } }, 0)
  }

  ask(request: Request): Promise<Answer> {
    const isTooLate = this.ended || (this.terminated && request.type === "save" && request.kind === "step")
    return isTooLate ? Promise.reject(new Error("The task has already ended.")) : this.helper.answer(this, request)
  }

  tell(note: Note): void {
    if (this.ended) return
    if (note.type === "progress") this.progress = note.progress
    else if (note.type === "warning") this.warn(note.text)
    else if (note.type === "secrets") this.learnSecrets(note.value)
    else this.onOutput(note.stream, note.text)
  }

  onOutput(stream: "stdout" | "stderr", text: string): void {
    this.output ??= new OutputLog(this.secrets)
    this.output.append(stream, text)
    this.helper.flushSoon(this)
  }

  onEnd(ending: Ending): void {
    this.end()
    this.resume?.(Effect.succeed(ending))
  }

  /** Also for a claim that ran no handler. */
  end(): void {
    this.ended = true
    for (const timer of this.timers ?? []) clearTimeout(timer)
  }
}
