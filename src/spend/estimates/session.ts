/** Whose estimate a report belongs to. */

import { resolve } from "node:path"
import * as Effect from "effect/Effect"
import { variable } from "../../input/environment.ts"
import { isProvablyGone, pidSpace } from "../../platform/host.ts"
import { now, type Stored } from "../../store/connection/database.ts"
import {
  type EstimateRow,
  findEstimate,
  latestEstimatesIn,
  openEstimateOf,
} from "../../store/spend/estimates/records.ts"
import { EstimateError } from "./arguments.ts"
import { abandonedAfter } from "./calibration.ts"

/** Who is estimating, and where. */
export interface SessionOptions {
  /** Each session has an open estimate of its own. Default: `SNAP_SESSION`, else this process. */
  readonly session?: string | undefined
  /** The folder that `file_paths` start from. Default: `SNAP_PROJECT_DIR`, `CLAUDE_PROJECT_DIR`, else the working one. */
  readonly projectDir?: string | undefined
  /** `"5x"` or `"20x"`, to see an estimate as a share of Claude Max. Default: `SNAP_MAX_PLAN` or `TOKENCAST_MAX_PLAN`. */
  readonly maxPlan?: string | undefined
}

/** {@link SessionOptions} with their defaults. */
export const sessionOf = Effect.fnUntraced(function* (options: SessionOptions) {
  const project = options.projectDir || (yield* variable("SNAP_PROJECT_DIR")) || (yield* variable("CLAUDE_PROJECT_DIR"))
  return {
    session:
      options.session || (yield* variable("SNAP_SESSION")) || `pid ${process.pid} in ${pidSpace() ?? unknownSpace}`,
    project: resolve(project ?? "."),
    maxPlan: options.maxPlan || (yield* variable("SNAP_MAX_PLAN")) || (yield* variable("TOKENCAST_MAX_PLAN")),
  }
})

const unknownSpace = crypto.randomUUID()

const isEndedProcess = (session: string | null): boolean => {
  const [, pid, space] = /^pid (\d+) in (.+)$/.exec(session ?? "") ?? []
  return space !== undefined && isProvablyGone({ pid: Number(pid), pidSpace: space })
}

/** A new id. The plugin's hook finds it in a tool's result by this shape. */
export const newEstimateId = (): string => `est-${crypto.randomUUID().slice(-12)}`

/** The estimate with this id. */
export const getEstimate = (id: string): Stored<EstimateRow, EstimateError> =>
  Effect.filterOrFail(
    findEstimate(id),
    (found) => found !== undefined,
    () => new EstimateError({ code: "unknown_estimate", message: `No estimate has the id "${id}".` }),
  )

/**
 * The estimate with this id, or else the session's open one. A session that has made none takes over from a process
 * that has ended in the same folder, so that a restarted server or a second command can finish what the first began.
 */
export const estimateToReportOn = Effect.fnUntraced(function* (id: string | undefined, options: SessionOptions) {
  if (id !== undefined) return yield* getEstimate(id)
  const { session, project } = yield* sessionOf(options)
  const own = yield* openEstimateOf(session)
  if (own !== undefined) return own
  const recent = yield* latestEstimatesIn(project, (yield* now) - abandonedAfter)
  if (recent.some((estimate) => estimate.session === session)) return undefined
  const left = recent.find((estimate) => isEndedProcess(estimate.session))
  return left?.closedAt === null ? { ...left, session } : undefined
})
