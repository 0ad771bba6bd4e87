import { statSync } from "node:fs"
import * as Command from "effect/cli/Command"
import * as Flag from "effect/cli/Flag"
import * as Effect from "effect/Effect"
import { draftLabel } from "../../graph/draft.ts"
import { now } from "../../store/connection/database.ts"
import { edgesInto } from "../../store/tasks/edges.ts"
import { dependenciesOf, refuseCycles } from "../../store/tasks/enqueue.ts"
import { numbersAround } from "../../store/tasks/pages/graph.ts"
import { listTasks, type TaskRow, taskLabel, tasksByNum } from "../../store/tasks/rows.ts"
import { latestRuns, tasksOfRun } from "../../store/tasks/runs.ts"
import type { Plan } from "../../tasks/plan.ts"
import { selectionOf } from "../../tasks/selection.ts"
import { withExistingDatabase } from "../database.ts"
import { dbFlag, jsonFlag, optionalArgument, toggle } from "../flags.ts"
import { note, print, printJson } from "../output.ts"
import { type Drawing, graphMermaid, graphText } from "../views/graph-text.ts"
import { paramFlag, planFile } from "../workflow-file.ts"

const mostAround = 500

const drawPlan = Effect.fnUntraced(function* ({ drafts }: Plan) {
  const numbers = new Map(drafts.map((draft, index) => [draft, index + 1]))
  const dependencies = dependenciesOf(drafts, true)
  yield* refuseCycles(dependencies)
  const drawing: Drawing = {
    nodes: drafts.map((draft, index) => ({ number: index + 1, name: draftLabel(draft) })),
    edges: dependencies.flatMap(({ from, to, type }) =>
      typeof from === "string" ? [] : { from: numbers.get(from) ?? 0, to: numbers.get(to) ?? 0, type },
    ),
  }
  return drawing
})

/** The tasks joined to one by any edges, nearest first, up to a limit. */
const around = Effect.fnUntraced(function* (num: number) {
  const found = yield* numbersAround(num, { most: mostAround })
  if (found.length >= mostAround) yield* note(`Showing the nearest ${mostAround} tasks.`)
  return (yield* tasksByNum(found)).filter((task) => task.deletedAt === null)
})

const chosenTasks = Effect.fnUntraced(function* (reference: string | undefined) {
  if (reference !== undefined) {
    const selection = yield* selectionOf(reference)
    return yield* "runId" in selection ? tasksOfRun(selection.runId) : around(selection.nums[0])
  }
  const [latest] = yield* latestRuns(1)
  return latest ? yield* tasksOfRun(latest.id) : (yield* listTasks({ limit: mostAround }, yield* now)).reverse()
})

const drawTasks = Effect.fnUntraced(function* (tasks: ReadonlyArray<TaskRow>) {
  const nums = new Set(tasks.map((task) => task.num))
  const drawing: Drawing = {
    nodes: tasks.map((task) => ({
      number: task.num,
      name: taskLabel(task),
      status: task.status,
      category: task.category,
    })),
    edges: (yield* edgesInto([...nums]))
      .filter((edge) => nums.has(edge.from))
      .map(({ from, to, type }) => ({ from, to, type })),
  }
  return drawing
})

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
        : yield* withExistingDatabase(flags.db)(Effect.flatMap(chosenTasks(target), drawTasks))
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
