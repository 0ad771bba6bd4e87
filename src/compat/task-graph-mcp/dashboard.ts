/** What `task-graph-mcp --ui web` does beside serving MCP. */

import * as Effect from "effect/Effect"
import { watchProject } from "../../agents/config/load.ts"
import { loggerLayer } from "../../cli/logging.ts"
import { note } from "../../cli/output.ts"
import { variable } from "../../input/environment.ts"
import { serverDatabase } from "./database-choice.ts"

/** Where the dashboard should listen, and on which database; `undefined` is snap's default one. */
export interface DashboardWish {
  readonly port: number | undefined
  readonly db: string | undefined
  readonly config: string | undefined
  readonly mediaDir: string | undefined
}

/**
 * Returns at once, and keeps off standard output, which carries the protocol. Every agent starts a server of its
 * own, so a port that is taken is tried again: when the one that has it ends, another takes over.
 */
export const startDashboard = async (wish: DashboardWish): Promise<void> => {
  const { defaultPort, serveDashboard } = await import("../../dashboard/server.ts")
  Effect.gen(function* () {
    const project = yield* watchProject(wish)
    const ui = (yield* project).config.server?.ui ?? {}
    const { retry_initial_ms: first = 15_000, retry_max_ms: longest = 240_000 } = ui
    const { retry_multiplier: growth = 2, retry_jitter_ms: jitter = 5000 } = ui
    const options = { host: "127.0.0.1", port: wish.port ?? ui.port ?? defaultPort, project }
    const serve = Effect.gen(function* () {
      const url = yield* serveDashboard({ ...options, token: yield* variable("SNAP_UI_TOKEN") })
      yield* note(`snap: The dashboard is at ${url}`)
      return yield* Effect.never
    }).pipe(Effect.scoped, Effect.provide(serverDatabase(wish.db, yield* project)))

    for (let tries = 0; ; tries++) {
      const error = yield* Effect.flip(serve)
      if (error._tag !== "CannotServe" || !error.portIsTaken) return yield* error
      if (tries === 0) yield* note(`snap: Port ${options.port} is in use. The dashboard starts once it is free.`)
      yield* Effect.sleep(Math.max(50, Math.min(longest, first * growth ** tries)) + Math.random() * jitter)
    }
  }).pipe(
    Effect.catch(({ message }) => note(`snap: There is no dashboard. ${message}`)),
    Effect.provide(loggerLayer()),
    Effect.runFork,
  )
}
