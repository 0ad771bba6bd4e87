/** All of an engine's task processes. Each lives in a fiber of the scope, and none outlives the engine. */
import * as Effect from "effect/Effect"
import * as FiberHandle from "effect/FiberHandle"
import * as FiberSet from "effect/FiberSet"
import type { Scope } from "effect/Scope"
import { type Reaper, startReaper } from "../../platform/reaper.ts"
import { prepareWorkerScript, sourceWorkerScript } from "../../platform/worker-script.ts"
import { type ErrorRecord, recordError } from "../../values/error-record.ts"
import type { Job } from "../../worker/protocol.ts"
import type { Execution, Host } from "./executor.ts"
import { type LoadEvents, makeFailingFiles } from "./failing-files.ts"
import { type ProcessOptions, TaskProcess } from "./task-process.ts"

export interface TaskProcesses {
  /** Starts a process that loads its file and then waits for a job. */
  readonly start: (options: ProcessOptions) => Effect.Effect<TaskProcess, ErrorRecord>
  /** Starts a process for a job. If it cannot, the job ends as broken. */
  readonly run: (options: ProcessOptions, job: Job, host: Host) => Effect.Effect<Execution>
  readonly loads: (file: string) => boolean
}

const noExecution: Execution = { pid: undefined, abort: () => {}, terminate: () => {}, kill: () => {} }

/** The next start tells the reaper of an ended process anyway. It only must not keep an id until that is used again. */
const reaperDelay = 100

/** `areCommon` says whether it pays to compile their script. */
export const makeTaskProcesses = Effect.fnUntraced(function* (
  areCommon: boolean,
  events: LoadEvents,
): Effect.fn.Return<TaskProcesses, never, Scope> {
  const script = areCommon ? yield* Effect.promise(prepareWorkerScript) : sourceWorkerScript
  const pids = new Set<number>()
  let reaper: Reaper | undefined
  const tellReaper = (): void => reaper?.watch(pids)
  yield* Effect.addFinalizer(() =>
    Effect.andThen(
      Effect.sync(tellReaper),
      Effect.promise(async () => reaper?.close()),
    ),
  )
  const fork = yield* FiberSet.makeRuntime()
  const forkOne = yield* FiberHandle.makeRuntime<never>()
  const forget = (pid: number): void => {
    pids.delete(pid)
    forkOne(Effect.delay(Effect.sync(tellReaper), reaperDelay), { onlyIfMissing: true })
  }

  const spawn = (options: ProcessOptions): Effect.Effect<TaskProcess, ErrorRecord> =>
    Effect.try({
      try: () => {
        reaper ??= startReaper()
        const child = new TaskProcess(script(), options)
        pids.add(child.pid)
        tellReaper()
        fork(child.life).addObserver(() => forget(child.pid))
        return child
      },
      catch: (thrown) => recordError(thrown),
    })

  const files = yield* makeFailingFiles(
    (file) =>
      Effect.flatMap(spawn({ file, kind: "process" }), (child) =>
        Effect.ensuring(
          child.loaded,
          Effect.sync(() => child.kill()),
        ),
      ),
    events,
  )

  const start = (options: ProcessOptions): Effect.Effect<TaskProcess, ErrorRecord> => {
    // What breaks in another folder says nothing about the file.
    if (options.folder !== undefined) return spawn(options)
    const onBroken = (error: ErrorRecord): void => files.noteBroken(options.file, error)
    const onFinishedJob = (): void => files.noteFinishedJob(options.file)
    return Effect.tapError(spawn({ ...options, onBroken, onFinishedJob }), (error) =>
      Effect.sync(() => onBroken(error)),
    )
  }

  return {
    start,
    loads: files.loads,
    run: (options, job, host) =>
      Effect.match(start(options), {
        onSuccess: (child) => child.run(job, host),
        onFailure: (error) => {
          host.onEnd({ type: "broken", error })
          return noExecution
        },
      }),
  }
})
