/** The replaced tools' readers, for the commands that import and compare. */
import { basename } from "node:path"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import { Importers } from "../transfer/importers.ts"
import { usualPlaces } from "./successor.ts"
import { taskGraphDatabase } from "./task-graph-mcp/database.ts"
import { taskSpecialistDatabase } from "./task-specialist/database.ts"

export const layer = Layer.succeed(Importers, {
  databases: [taskSpecialistDatabase, taskGraphDatabase],
  places: ["tasks.db", ...usualPlaces],
  history: {
    tool: "tokencast",
    // No other source is a file of lines, so a history may have been renamed or compressed.
    recognises: (path) => /\.jsonl(\.gz)?$/i.test(path) || basename(path).toLowerCase() === "agent-map.json",
    import: (path, options) =>
      Effect.flatMap(
        Effect.promise(() => import("./tokencast/import.ts")),
        ({ importTokencast }) => importTokencast(path, options),
      ),
  },
})
