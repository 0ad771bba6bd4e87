/** What runs a handler. There is one implementation for each isolation, and `by-isolation.ts` chooses among them. */
import * as Context from "effect/Context"
import type * as Effect from "effect/Effect"
import type { Handler } from "../../tasks/files/handler.ts"
import type { ErrorRecord } from "../../values/error-record.ts"
import type { Job, Link, Outcome } from "../../worker/protocol.ts"

/** What is known of the process that an attempt ran in. */
export interface ProcessFacts {
  readonly pid?: number | undefined
  readonly exitCode?: number | undefined
  readonly signal?: string | undefined
  readonly peakMemory?: number | undefined
}

export type Ending = ProcessFacts &
  (
    | { readonly type: "finished"; readonly outcome: Outcome }
    /** The process ended, or an inline handler was given up, without an outcome. */
    | { readonly type: "vanished" }
    /** The process could not run the job, through no fault of the task. */
    | { readonly type: "broken"; readonly error: ErrorRecord }
  )

/** The engine's side of a running handler. */
export interface Host extends Link {
  /** The handler has been handed its job. */
  readonly onStart: () => void
  /** Comes after all output. Only the first call counts. */
  readonly onEnd: (ending: Ending) => void
}

/** A running handler, and three ever harder ways to stop it. */
export interface Execution {
  readonly pid: number | undefined
  readonly abort: (reason: ErrorRecord) => void
  readonly terminate: () => void
  /** Always leads to `onEnd`. */
  readonly kill: () => void
}

/** Handlers end with the scope in which their executor was made. */
export class Executor extends Context.Service<
  Executor,
  {
    /** With `folder`, the handler gets a new process with that working folder, whatever its isolation. */
    readonly start: (handler: Handler, job: Job, host: Host, folder?: string) => Effect.Effect<Execution>
    /** False while the handler's file will not load. */
    readonly canRun: (handler: Handler) => boolean
  }
>()("snap/Executor") {}
