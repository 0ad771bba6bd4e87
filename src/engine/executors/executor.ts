/** What the three kinds of isolation have in common. */
import type { OutputStream } from "../../platform/spawn.ts"
import type { ErrorRecord } from "../../values/error-record.ts"
import type { Answer, Note, Outcome, Request } from "../../worker/protocol.ts"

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
export interface Supervision {
  /** The handler has been handed its job. */
  readonly onStart: () => void
  readonly ask: (request: Request) => Promise<Answer>
  readonly tell: (note: Note) => void
  readonly onOutput: (stream: OutputStream, text: string) => void
  /** Called once, after all output. */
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
