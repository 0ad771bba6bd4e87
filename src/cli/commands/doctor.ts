import { existsSync } from "node:fs"
import * as Argument from "effect/cli/Argument"
import * as Command from "effect/cli/Command"
import * as Effect from "effect/Effect"
import { loadProject } from "../../agents/config/load.ts"
import { runtime } from "../../platform/runtime.ts"
import { configuredPrices } from "../../pricing/sources/configured.ts"
import { Admin } from "../../tasks/admin.ts"
import { defaultTaskFolder, loadCatalog } from "../../tasks/files/catalog.ts"
import { finding, orProblem } from "../../tasks/finding.ts"
import { counted } from "../../values/counted.ts"
import { version } from "../../version.ts"
import { withExistingDatabase } from "../database.ts"
import { ExitWith } from "../failure.ts"
import { dbFlag, jsonFlag } from "../flags.ts"
import { oneLine, paint, print, printJson } from "../output.ts"
import { printingToStderr } from "../workflow-file.ts"

const colours = { ok: "green", warning: "yellow", problem: "red" } as const

export const command = Command.make(
  "doctor",
  {
    paths: Argument.String("path").pipe(
      Argument.withDescription(`Task files or folders to try (default: ${defaultTaskFolder}/)`),
      Argument.variadic(),
    ),
    json: jsonFlag,
    db: dbFlag,
  },
  Effect.fnUntraced(function* ({ paths, json, db }) {
    const files = paths.length > 0 ? paths : [defaultTaskFolder].filter(existsSync)
    const findings = [
      finding("snap", "ok", `${version} on ${runtime} ${process.versions[runtime]}`),
      ...(yield* orProblem(
        "database",
        withExistingDatabase(db)(
          Effect.provide(
            Admin.use(({ findings }) => findings),
            Admin.layer,
          ),
        ),
      )),
      ...(yield* orProblem(
        "tasks",
        Effect.map(printingToStderr(loadCatalog(files)), ({ size }) => [
          finding("tasks", "ok", `${counted(size, "task")} defined`),
        ]),
      )),
      ...(yield* orProblem(
        "playbooks",
        Effect.map(loadProject({ db }), ({ warnings }) =>
          warnings.length === 0
            ? [finding("playbooks", "ok", "every key is known")]
            : warnings.map((text) => finding("playbooks", "warning", text)),
        ),
      )),
      ...(yield* orProblem(
        "prices",
        Effect.map(configuredPrices(), ({ name }) => [finding("prices", "ok", name)]),
      )),
    ]
    const lines = findings.map(
      ({ check, level, message }) =>
        `${paint(colours[level], level.padEnd(8))} ${check.padEnd(10)} ${oneLine(message)}`,
    )
    yield* json ? printJson(findings) : print(lines.join("\n"))
    if (findings.some(({ level }) => level === "problem")) return yield* new ExitWith({ code: 1 })
  }),
).pipe(
  Command.withDescription("Check the database, the key, the task files, the playbooks and the prices"),
  Command.withExamples([{ command: "snap doctor jobs/", description: "Exits 1 if it finds a problem" }]),
)
