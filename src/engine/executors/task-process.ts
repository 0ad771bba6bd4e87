/** One child process, from its start to the last byte of its output. */
import * as Option from "effect/Option"
import {
  type OutputStream,
  type ProcessExit,
  type ScriptProcess,
  signalGroup,
  spawnScript,
} from "../../platform/spawn.ts"
import { type ErrorRecord, recordError } from "../../values/error-record.ts"
import type { ChildMessage, EngineMessage, Job } from "../../worker/protocol.ts"
import type { Ending, Execution, Supervision } from "./executor.ts"
import { decodeChildMessage } from "./messages.ts"

export type ChildKind = "process" | "pooled"

/** What a child tells the pool that owns it. */
export interface ChildEvents {
  readonly onReady: (child: Child) => void
  readonly onWorked: (child: Child) => void
  /** A pooled child has finished a job and can take another. */
  readonly onFree: (child: Child) => void
  readonly onBroken: (child: Child, error: ErrorRecord) => void
  readonly onGone: (child: Child) => void
}

const loadTimeout = 60_000
/** How long an acknowledged child may take to write its last output and end. */
const exitTimeout = 2000
/** How long to wait for pipes that something outside the process group still holds. */
const drainTimeout = 500
/** A child that waits this long for its first job is not holding up a backlog. */
const rehearsalDelay = 5
const mostEarlyOutput = 64 * 1024

/** A pooled process is replaced after this many tasks or at this size, so that leaks stay bounded. */
const [mostJobs, mostMemory] = [50_000, 1024 * 2 ** 20]

export class Child {
  readonly file: string
  readonly kind: ChildKind
  readonly pid: number
  private readonly process: ScriptProcess
  private readonly events: ChildEvents
  private readonly decoders: Partial<Record<OutputStream, TextDecoder>> = {}
  /** What loading the file printed, for the first job. */
  private readonly earlyOutput: Array<readonly [OutputStream, string]> = []
  private earlyLength = 0
  private work: { readonly job: Job; readonly supervision: Supervision } | undefined
  private ready = false
  /** No further job may be given to it. */
  private spent = false
  private jobs = 0
  private verdict: Ending | undefined
  private exit: ProcessExit | undefined
  private openStreams = 2
  private gone = false
  private timer: ReturnType<typeof setTimeout>

  /** Throws if the process cannot be started. */
  constructor(script: string, file: string, kind: ChildKind, events: ChildEvents, folder?: string) {
    this.file = file
    this.kind = kind
    this.events = events
    this.process = spawnScript([script, kind, file, ...(folder === undefined ? [] : [folder])], {
      onMessage: (raw) => Option.map(decodeChildMessage(raw), (message) => this.onMessage(message)),
      onOutput: (stream, bytes) => {
        this.decoders[stream] ??= new TextDecoder()
        this.onOutput(stream, this.decoders[stream].decode(bytes, { stream: true }))
      },
      onOutputEnd: () => {
        if (--this.openStreams === 0 && this.exit !== undefined) this.conclude()
      },
      onExit: (exit) => this.onExit(exit),
    })
    this.pid = this.process.pid
    this.timer = setTimeout(() => this.onBroken(recordError(new Error("Loading it took over a minute."))), loadTimeout)
  }

  get isReady(): boolean {
    return this.ready
  }

  run(job: Job, supervision: Supervision): Execution {
    const work = { job, supervision }
    this.work = work
    for (const [stream, text] of this.earlyOutput.splice(0)) supervision.onOutput(stream, text)
    if (this.ready) this.sendJob()
    // A pooled child may have moved on to another job.
    const whileWorking = (act: () => void) => (): void => {
      if (this.work !== work) return
      this.spent = true
      act()
    }
    return {
      pid: this.pid,
      abort: (reason) => whileWorking(() => (this.ready ? this.send({ type: "abort", reason }) : this.kill()))(),
      terminate: whileWorking(() => this.signal("SIGTERM")),
      kill: whileWorking(() => this.kill()),
    }
  }

  kill(): void {
    this.spent = true
    this.signal("SIGKILL")
  }

  private signal(signal: "SIGTERM" | "SIGKILL"): void {
    // Once the process is reaped, its id may be another's.
    if (this.exit === undefined) signalGroup(this.pid, signal)
  }

  private send(message: EngineMessage): void {
    try {
      if (this.exit === undefined) this.process.send(message)
    } catch {
      // The channel is closed, and the exit that follows says why.
    }
  }

  private sendJob(): void {
    if (this.work === undefined || this.spent) return
    this.send({ type: "run", job: this.work.job })
    this.work.supervision.onStart()
  }

  private rehearse(): void {
    if (this.work === undefined && this.jobs === 0 && !this.spent) this.send({ type: "rehearse" })
  }

  private onOutput(stream: OutputStream, text: string): void {
    if (this.work !== undefined) this.work.supervision.onOutput(stream, text)
    else if (this.jobs === 0 && this.earlyLength < mostEarlyOutput) {
      this.earlyOutput.push([stream, text])
      this.earlyLength += text.length
    }
  }

  private onMessage(message: ChildMessage): void {
    if (message.type === "ready") {
      if (this.ready || this.spent) return
      this.restartTimer(() => this.rehearse(), rehearsalDelay)
      this.ready = true
      this.sendJob()
      this.events.onReady(this)
    } else if (message.type === "broken") this.onBroken(message.error)
    else if (message.type === "output") this.onOutput(message.stream, message.text)
    else if (message.type === "done") this.onDone(message)
    else if (message.type === "ask") {
      const { ticket } = message
      this.work?.supervision.ask(message.request).then(
        (answer) => this.send({ type: "answer", ticket, answer }),
        (error) => this.send({ type: "refusal", ticket, error: recordError(error) }),
      )
    } else this.work?.supervision.tell(message)
  }

  private onDone({ outcome, peakMemory, reusable }: Extract<ChildMessage, { type: "done" }>): void {
    const { work } = this
    if (work === undefined || this.verdict !== undefined) return
    const ending: Ending = { type: "finished", outcome, peakMemory, pid: this.pid }
    this.jobs++
    this.events.onWorked(this)
    if (this.kind === "pooled" && reusable && !this.spent && this.jobs < mostJobs && peakMemory < mostMemory) {
      this.work = undefined
      this.events.onFree(this)
      work.supervision.onEnd(ending)
      return
    }
    this.verdict = ending
    this.spent = true
    this.send({ type: "exit" })
    this.restartTimer(() => this.kill(), exitTimeout)
  }

  private onBroken(error: ErrorRecord): void {
    if (this.verdict !== undefined) return
    this.verdict = { type: "broken", error }
    this.events.onBroken(this, error)
    this.kill()
  }

  private restartTimer(act: () => void, delay: number): void {
    if (this.exit !== undefined) return
    clearTimeout(this.timer)
    this.timer = setTimeout(act, delay)
  }

  private onExit(exit: ProcessExit): void {
    if (!this.ready && !this.spent) {
      const how = exit.signal === undefined ? `exited with code ${exit.exitCode}` : `was killed by ${exit.signal}`
      this.onBroken({ name: "Error", message: `The process ${how} while loading it.` })
    }
    // Whatever the task started goes with it, and so lets go of the pipes.
    this.kill()
    this.restartTimer(() => this.conclude(), drainTimeout)
    this.exit = exit
    if (this.work === undefined || this.openStreams === 0) this.conclude()
  }

  private conclude(): void {
    if (this.gone) return
    this.gone = true
    clearTimeout(this.timer)
    if (this.openStreams > 0) this.process.closeOutput()
    const { work, exit, verdict } = this
    this.work = undefined
    this.events.onGone(this)
    const peakMemory = verdict?.peakMemory ?? exit?.peakMemory
    work?.supervision.onEnd({ ...(verdict ?? { type: "vanished" }), ...exit, peakMemory, pid: this.pid })
  }
}
