import { statSync } from "node:fs"
import * as Command from "effect/cli/Command"
import * as Flag from "effect/cli/Flag"
import * as Effect from "effect/Effect"
import { Admin } from "../../tasks/admin.ts"
import { drawPlan } from "../../tasks/drawing.ts"
import { withExistingDatabase } from "../database.ts"
import { dbFlag, jsonFlag, optionalArgument, toggle } from "../flags.ts"
import { note, print, printJson } from "../output.ts"
import { graphMermaid, graphText } from "../views/graph-text.ts"
import { paramFlag, planFile } from "../workflow-file.ts"

const drawStored = Effect.fnUntraced(function* (target: string | undefined) {
  const { drawing, cutAt } = yield* (yield* Admin).draw(target)
  if (cutAt !== undefined) yield* note(`Showing the nearest ${cutAt} tasks.`)
  return drawing
}, Effect.provide(Admin.layer))

const isWorkflowFile = (path: string): boolean =>
  /\.m?[jt]sx?$/.test(path) && statSync(path, { throwIfNoEntry: false })?.isFile() === true

export const command = Command.make(
  "graph",
  {
    target: optionalArgument(
      "target",
      "A run, a task, or a workflow file to draw without running it (default: the latest run)",
    ),
    format: Flag.Literals("format", ["text", "mermaid"]).pipe(
      Flag.withDescription("How to draw it"),
      Flag.withDefault("text"),
    ),
    mermaid: toggle("mermaid", "Short for --format mermaid"),
    params: paramFlag,
    json: jsonFlag,
    db: dbFlag,
  },
  Effect.fnUntraced(function* (flags) {
    const { target } = flags
    const drawing =
      target !== undefined && isWorkflowFile(target)
        ? yield* drawPlan((yield* planFile(target, flags.params)).plan)
        : yield* withExistingDatabase(flags.db)(drawStored(target))
    if (flags.json) yield* printJson(drawing)
    else if (drawing.nodes.length === 0) yield* note("There are no tasks to draw.")
    else yield* print(flags.mermaid || flags.format === "mermaid" ? graphMermaid(drawing) : graphText(drawing))
  }),
).pipe(
  Command.withDescription("Draw tasks and their dependencies, as text or Mermaid"),
  Command.withExamples([
    { command: "snap graph", description: "The latest run" },
    { command: "snap graph workflows/folder-report.ts --mermaid", description: "A workflow, without running it" },
  ]),
)
