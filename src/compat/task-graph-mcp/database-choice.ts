/** Which database `snap mcp` opens, where task-graph's settings may name one too. */

import { existsSync } from "node:fs"
import { isAbsolute, resolve } from "node:path"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import type { Project } from "../../agents/project.ts"
import { ServerDatabase } from "../../cli/server-database.ts"
import { warn } from "../../graph/warnings.ts"
import { hereOrInMainCheckout } from "../../platform/project-place.ts"
import type { Database, DatabaseRefused } from "../../tasks/database.ts"
import { chosenBySnap, databaseLayer, isUrl, locate } from "../../tasks/database.ts"
import { isSuperseded, successorOf } from "../successor.ts"

/** The database that `TASK_GRAPH_DB_PATH` or `server.db_path` names, if either does. Worktrees share it. */
export const configuredDatabase = ({ config, paths }: Project["Service"]): string | undefined => {
  const given = process.env.TASK_GRAPH_DB_PATH || config.server?.db_path
  if (given === undefined || isUrl(given)) return given
  const file = resolve(paths.root, given)
  return isAbsolute(given) || existsSync(successorOf(file)) ? file : hereOrInMainCheckout(file)
}

/** As the shim chooses, unless that would start an empty database where the other commands already have one. */
const inPlaceOf = (old: string): string | undefined => {
  const [successor, usual] = [successorOf(old), locate()]
  return !existsSync(successor) && usual.dialect === "sqlite" && existsSync(usual.file) ? undefined : successor
}

/** `db` and snap's own variables come first. A configured path is used as it is, unless it is task-graph's own file. */
export const serverDatabase = (
  db: string | undefined,
  project: Project["Service"],
): Layer.Layer<Database, DatabaseRefused> => {
  const configured = configuredDatabase(project)
  const isChosen = db || chosenBySnap()
  if (isChosen || configured === undefined) return databaseLayer({ db })
  if (!isUrl(configured) && isSuperseded(configured)) return databaseLayer({ db: inPlaceOf(configured) })
  return databaseLayer({ db: configured }).pipe(
    Layer.catchTag("DatabaseRefused", (error) =>
      Layer.unwrap(
        error.message.includes("not a snap database")
          ? Effect.as(
              warn(`${configured} is not snap's database, and is left alone. snap uses its usual one instead.`),
              databaseLayer(),
            )
          : Effect.fail(error),
      ),
    ),
  )
}

/** For the commands that serve MCP. */
export const layer = Layer.succeed(ServerDatabase, serverDatabase)
