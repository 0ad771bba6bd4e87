/** One task process, from its start to the last byte of its output. */
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Option from "effect/Option"
import {
  type OutputStream,
  type ProcessExit,
  type ScriptProcess,
  signalGroup,
  spawnScript,
} from "../../platform/spawn.ts"
import { type ErrorRecord, recordError } from "../../values/error-record.ts"
import type { ChildMessage, EngineMessage, Job, Note } from "../../worker/protocol.ts"
import type { Ending, Execution, Host } from "./executor.ts"
import { decodeChildMessage } from "./messages.ts"

export interface ProcessOptions {
  readonly file: string
  readonly kind: "process" | "pooled"
  /** Its working folder, if not the engine's. */
  readonly folder?: string
  readonly onBroken?: (error: ErrorRecord) => void
  readonly onFinishedJob?: () => void
  /** A pooled process has finished a job and can take another. */
  readonly onFree?: (child: TaskProcess) => void
}

const loadTimeout = 60_000
/** How long an acknowledged process may take to write its last output and end. */
const exitTimeout = 2000
/** How long to wait for pipes that something outside the process group still holds. */
const outputTimeout = 500
/** A process that waits this long for its first job is not holding up a backlog, and has time to warm up. */
const warmUpDelay = 5
const mostEarlyOutput = 64 * 1024

/** A pooled process is replaced after this many tasks or at this size, so that leaks stay bounded. */
const [mostJobs, mostMemory] = [50_000, 1024 * 2 ** 20]

export class TaskProcess {
  readonly file: string
  readonly pid: number
  isReady = false
  /** Whether it may be given a job. */
  isUsable = true
  private readonly options: ProcessOptions
  private readonly process: ScriptProcess
  private readonly ready = Deferred.makeUnsafe<void, ErrorRecord>()
  /** How its last job ends, or would have. */
  private readonly lastEnding = Deferred.makeUnsafe<Ending>()
  private readonly exited = Deferred.makeUnsafe<ProcessExit>()
  private readonly outputEnded = Deferred.makeUnsafe<void>()
  /** What loading the file printed, for the first job. */
  private readonly earlyOutput: Array<Note> = []
  private earlyLength = 0
  private work: { readonly job: Job; readonly host: Host } | undefined
  private jobs = 0

  /** Throws if the process cannot be started. Run {@link life} at once. */
  constructor(script: string, options: ProcessOptions) {
    const { file, kind, folder } = options
    const decoders = { stdout: new TextDecoder(), stderr: new TextDecoder() }
    let openStreams = 2
    this.file = file
    this.options = options
    this.process = spawnScript([script, kind, file, ...(folder === undefined ? [] : [folder])], {
      onMessage: (raw) => Option.map(decodeChildMessage(raw), (message) => this.onMessage(message)),
      onOutput: (stream, bytes) => this.onOutput(stream, decoders[stream].decode(bytes, { stream: true })),
      onOutputEnd: () => --openStreams === 0 && Deferred.doneUnsafe(this.outputEnded, Exit.void),
      onExit: (exit) => this.onExit(exit),
    })
    this.pid = this.process.pid
  }

  get loaded(): Effect.Effect<void, ErrorRecord> {
    return Deferred.await(this.ready)
  }

  /** Ends once the process is gone and its last job is reported. Interrupting it kills the process. */
  readonly life: Effect.Effect<void> = Effect.gen({ self: this }, function* () {
    yield* Effect.forkChild(this.load)
    const ending = yield* Deferred.await(this.lastEnding)
    if (ending.type === "finished") {
      this.send({ type: "exit" })
      yield* Effect.timeoutOption(Deferred.await(this.exited), exitTimeout)
    }
    this.kill()
    const exit = yield* Deferred.await(this.exited)
    if (this.work !== undefined) yield* Effect.timeoutOption(Deferred.await(this.outputEnded), outputTimeout)
    const { work } = this
    this.work = undefined
    work?.host.onEnd({ ...ending, ...exit, peakMemory: ending.peakMemory ?? exit.peakMemory, pid: this.pid })
  }).pipe(
    Effect.onInterrupt(() =>
      Effect.andThen(
        Effect.sync(() => this.kill()),
        Deferred.await(this.exited),
      ),
    ),
    Effect.ensuring(Effect.sync(() => Deferred.isDoneUnsafe(this.outputEnded) || this.process.closeOutput())),
  )

  private readonly load: Effect.Effect<void, ErrorRecord> = Effect.gen({ self: this }, function* () {
    if (Option.isNone(yield* Effect.timeoutOption(this.loaded, loadTimeout)))
      return this.onBroken({ name: "Error", message: "Loading it took over a minute." })
    yield* Effect.sleep(warmUpDelay)
    if (this.work === undefined && this.jobs === 0 && this.isUsable) this.send({ type: "warmUp" })
  })

  run(job: Job, host: Host): Execution {
    const work = { job, host }
    this.work = work
    for (const output of this.earlyOutput.splice(0)) host.tell(output)
    if (this.isReady) this.sendJob()
    // A pooled process may have moved on to another job.
    const whileWorking = (act: () => void) => (): void => {
      if (this.work !== work) return
      this.isUsable = false
      act()
    }
    return {
      pid: this.pid,
      abort: (reason) => whileWorking(() => (this.isReady ? this.send({ type: "abort", reason }) : this.kill()))(),
      terminate: whileWorking(() => this.signal("SIGTERM")),
      kill: whileWorking(() => this.kill()),
    }
  }

  kill(): void {
    this.isUsable = false
    this.signal("SIGKILL")
  }

  private signal(signal: "SIGTERM" | "SIGKILL"): void {
    // Once the process is reaped, its id may be another's.
    if (!Deferred.isDoneUnsafe(this.exited)) signalGroup(this.pid, signal)
  }

  private send(message: EngineMessage): void {
    try {
      if (!Deferred.isDoneUnsafe(this.exited)) this.process.send(message)
    } catch {
      // The channel is closed, and the exit that follows says why.
    }
  }

  private sendJob(): void {
    if (this.work === undefined) return
    this.send({ type: "run", job: this.work.job })
    this.work.host.onStart()
  }

  private end(ending: Ending): void {
    this.isUsable = false
    Deferred.doneUnsafe(this.lastEnding, Exit.succeed(ending))
  }

  private onOutput(stream: OutputStream, text: string): void {
    if (this.work !== undefined) this.work.host.tell({ type: "output", stream, text })
    else if (this.jobs === 0 && this.earlyLength < mostEarlyOutput) {
      this.earlyOutput.push({ type: "output", stream, text })
      this.earlyLength += text.length
    }
  }

  private onMessage(message: ChildMessage): void {
    if (message.type === "ready") {
      if (this.isReady || !this.isUsable) return
      this.isReady = true
      this.sendJob()
      Deferred.doneUnsafe(this.ready, Exit.void)
    } else if (message.type === "broken") this.onBroken(message.error)
    else if (message.type === "output") this.onOutput(message.stream, message.text)
    else if (message.type === "late") console.error(message.text)
    else if (message.type === "done") this.onDone(message)
    else if (message.type === "ask") {
      const { ticket } = message
      this.work?.host.ask(message.request).then(
        (answer) => this.send({ type: "answer", ticket, answer }),
        (error) => this.send({ type: "refusal", ticket, error: recordError(error) }),
      )
    } else this.work?.host.tell(message)
  }

  private onDone({ outcome, peakMemory, reusable }: Extract<ChildMessage, { type: "done" }>): void {
    const { work, options } = this
    if (work === undefined || Deferred.isDoneUnsafe(this.lastEnding)) return
    const ending: Ending = { type: "finished", outcome, peakMemory, pid: this.pid }
    options.onFinishedJob?.()
    const goesOn = ++this.jobs < mostJobs && peakMemory < mostMemory && reusable && this.isUsable
    if (goesOn && options.onFree !== undefined) {
      this.work = undefined
      options.onFree(this)
      work.host.onEnd(ending)
    } else this.end(ending)
  }

  private onBroken(error: ErrorRecord): void {
    if (Deferred.isDoneUnsafe(this.lastEnding)) return
    this.options.onBroken?.(error)
    this.end({ type: "broken", error })
    Deferred.doneUnsafe(this.ready, Exit.fail(error))
  }

  private onExit(exit: ProcessExit): void {
    if (!this.isReady && this.isUsable) {
      const how = exit.signal === undefined ? `exited with code ${exit.exitCode}` : `was killed by ${exit.signal}`
      this.onBroken({ name: "Error", message: `The process ${how} while loading it.` })
    }
    // Whatever the task started goes with it, and so lets go of the pipes.
    this.kill()
    Deferred.doneUnsafe(this.exited, Exit.succeed(exit))
    this.end({ type: "vanished" })
  }
}
