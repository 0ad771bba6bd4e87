/** The engine's child processes: spares started ahead, pooled ones between jobs, and files that will not load. */
import { backoffDelay } from "../../graph/backoff.ts"
import { type Reaper, startReaper } from "../../platform/reaper.ts"
import { type ErrorRecord, recordError } from "../../values/error-record.ts"
import type { Job } from "../../worker/protocol.ts"
import type { Execution, Supervision } from "./executor.ts"
import { Child, type ChildEvents, type ChildKind } from "./task-process.ts"

export interface PoolEvents {
  /** A file's process broke, for the `failures`-th time in a row. Its tasks are left alone until a new one loads. */
  readonly onTrouble: (file: string, error: ErrorRecord, failures: number) => void
  readonly onRecovered: () => void
}

interface Trouble {
  /** Set while waiting to try again. */
  timer: ReturnType<typeof setTimeout> | undefined
}

/** More would hide no more start-up time, and each costs a process's memory. */
const mostSpares = 4
const respawnBackoff = { initial: 250, factor: 2, max: 30_000 }

const noExecution: Execution = { pid: undefined, abort: () => {}, terminate: () => {}, kill: () => {} }

export class Pool {
  private readonly script: () => string
  private readonly maxWorkers: number
  private readonly events: PoolEvents
  private readonly children = new Map<number, Child>()
  /** Children without a job, the longest idle first. */
  private readonly idle: Record<ChildKind, Array<Child>> = { process: [], pooled: [] }
  private readonly troubles = new Map<string, Trouble>()
  /** Only a finished job ends the row: a file may load and still lack its task. */
  private readonly failuresInARow = new Map<string, number>()
  private reaper: Reaper | undefined
  private reaperUpdate: ReturnType<typeof setTimeout> | undefined
  private closing: PromiseWithResolvers<void> | undefined

  constructor(script: () => string, maxWorkers: number, events: PoolEvents) {
    this.script = script
    this.maxWorkers = maxWorkers
    this.events = events
  }

  get hasTrouble(): boolean {
    return this.troubles.size > 0
  }

  isTroubled(file: string): boolean {
    return this.troubles.has(file)
  }

  /** Starts a process that loads a file and then waits for a job. */
  prepare(file: string, kind: ChildKind): void {
    if (this.closing !== undefined) return
    const child = this.start(file, kind)
    if (child instanceof Child) this.park(child)
  }

  /** Prepares for the first tasks of these files, as far as spares go. */
  warm(files: ReadonlyArray<{ readonly file: string; readonly kind: ChildKind }>): void {
    const distinct = new Map(files.map((each) => [`${each.kind} ${each.file}`, each]))
    for (const { file, kind } of [...distinct.values()].slice(0, this.capacity("process"))) this.prepare(file, kind)
  }

  run(file: string, kind: ChildKind, job: Job, supervision: Supervision): Execution {
    const idle = this.idle[kind]
    const index = idle.findIndex((child) => child.file === file)
    const waiting = index < 0 ? undefined : idle.splice(index, 1)[0]
    const child = waiting ?? this.start(file, kind)
    if (!(child instanceof Child)) {
      queueMicrotask(() => supervision.onEnd({ type: "broken", error: child }))
      return noExecution
    }
    const execution = child.run(job, supervision)
    // One spare replaces the one used; a miss shows that demand is higher, and adds one. Starting a process takes a
    // moment, so it waits until the jobs of this batch are on their way.
    if (kind === "process") setTimeout(() => this.replenish(file, waiting?.isReady === false), 1)
    return execution
  }

  /** Runs a job in a new process with another working folder. If that breaks, the file's other tasks go on. */
  runIn(folder: string, file: string, job: Job, supervision: Supervision): Execution {
    try {
      const events = { ...this.childEvents, onBroken: () => {} }
      return this.adopt(() => new Child(this.script(), file, "process", events, folder)).run(job, supervision)
    } catch (thrown) {
      queueMicrotask(() => supervision.onEnd({ type: "broken", error: recordError(thrown) }))
      return noExecution
    }
  }

  private replenish(file: string, wasLate: boolean): void {
    const hasRoom = (): boolean =>
      !this.isTroubled(file) &&
      this.idle.process.filter((child) => child.file === file).length < this.capacity("process")
    if (hasRoom()) this.prepare(file, "process")
    if (wasLate && hasRoom()) this.prepare(file, "process")
  }

  private capacity(kind: ChildKind): number {
    return kind === "process" ? Math.min(mostSpares, this.maxWorkers) : this.maxWorkers
  }

  private park(child: Child): void {
    const idle = this.idle[child.kind]
    idle.push(child)
    if (idle.length > this.capacity(child.kind)) idle.shift()?.kill()
  }

  private unpark(child: Child): void {
    const index = this.idle[child.kind].indexOf(child)
    if (index >= 0) this.idle[child.kind].splice(index, 1)
  }

  private adopt(make: () => Child): Child {
    this.reaper ??= startReaper()
    const child = make()
    this.children.set(child.pid, child)
    this.updateReaper()
    return child
  }

  private start(file: string, kind: ChildKind): Child | ErrorRecord {
    try {
      return this.adopt(() => new Child(this.script(), file, kind, this.childEvents))
    } catch (thrown) {
      const error = recordError(thrown)
      this.noteTrouble(file, kind, error)
      return error
    }
  }

  private updateReaper(): void {
    clearTimeout(this.reaperUpdate)
    this.reaperUpdate = undefined
    this.reaper?.watch(this.children.keys())
  }

  private noteTrouble(file: string, kind: ChildKind, error: ErrorRecord): void {
    const trouble = this.troubles.get(file) ?? { timer: undefined }
    // Processes that were started together fail together, which counts once.
    if (trouble.timer !== undefined || this.closing !== undefined) return
    const failures = (this.failuresInARow.get(file) ?? 0) + 1
    this.failuresInARow.set(file, failures)
    trouble.timer = setTimeout(
      () => {
        trouble.timer = undefined
        this.prepare(file, kind)
      },
      backoffDelay(respawnBackoff, failures, Math.random()),
    )
    this.troubles.set(file, trouble)
    this.events.onTrouble(file, error, failures)
  }

  private readonly childEvents: ChildEvents = {
    onReady: ({ file }) => {
      if (this.troubles.get(file)?.timer === undefined && this.troubles.delete(file)) this.events.onRecovered()
    },
    onWorked: ({ file }) => void this.failuresInARow.delete(file),
    onFree: (child) => this.park(child),
    onBroken: (child, error) => {
      this.unpark(child)
      this.noteTrouble(child.file, child.kind, error)
    },
    onGone: (child) => {
      this.unpark(child)
      this.children.delete(child.pid)
      // The next start tells the reaper anyway. It only must not keep an id for long enough that it is used again.
      this.reaperUpdate ??= setTimeout(() => this.updateReaper(), 100)
      // A trial process that was pushed out by other spares has proved nothing.
      const trouble = this.troubles.get(child.file)
      if (trouble && trouble.timer === undefined && !child.isReady) this.prepare(child.file, child.kind)
      if (this.children.size === 0) this.closing?.resolve()
    },
  }

  /** Kills every child, and resolves once all are gone. */
  async close(): Promise<void> {
    this.closing = Promise.withResolvers()
    for (const { timer } of this.troubles.values()) clearTimeout(timer)
    for (const child of this.children.values()) child.kill()
    if (this.children.size > 0) await this.closing.promise
    this.updateReaper()
    await this.reaper?.close()
  }
}
