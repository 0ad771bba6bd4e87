import * as Context from "effect/Context"
import type { Project } from "../agents/project.ts"
import type { databaseLayer } from "../tasks/database.ts"

/** How `snap mcp` and `snap ui` choose their database, given `--db` and a project whose settings may name one too. */
export class ServerDatabase extends Context.Service<
  ServerDatabase,
  (db: string | undefined, project: Project["Service"]) => ReturnType<typeof databaseLayer>
>()("snap/ServerDatabase") {}
