/** Everything that the pages read, each at `GET /api/NAME`. */

import * as Effect from "effect/Effect"
import type * as Schema from "effect/Schema"
import { AgentTools } from "../../agents/agent-tools.ts"
import { Pages } from "../../agents/pages/pages.ts"
import { queries } from "../../agents/pages/queries.ts"
import { version } from "../../version.ts"
import { type Answer, type Endpoint, endpoint } from "./endpoint.ts"

const read = <Input, A>(
  query: Schema.Codec<Input, unknown>,
  choose: (pages: Pages["Service"]) => (input: NoInfer<Input>) => Answer<A>,
) => endpoint(query, (input) => Pages.use((pages) => choose(pages)(input)))

/** By name. */
export const reads = {
  health: read(
    queries.health,
    (pages) => () => Effect.map(pages.health, (health) => ({ status: "healthy", version, ...health })),
  ),
  tables: endpoint(queries.tables, () => AgentTools.use((tools) => tools.describeTables())),
  tasks: read(queries.tasks, (pages) => pages.tasks),
  board: read(queries.board, (pages) => pages.board),
  activity: read(queries.activity, (pages) => pages.activity),
  task: read(queries.task, (pages) => pages.task),
  output: read(queries.output, (pages) => pages.output),
  attachment: read(queries.attachment, (pages) => pages.attachment),
  runs: read(queries.runs, (pages) => pages.runs),
  run: read(queries.run, (pages) => pages.run),
  runValues: read(queries.runValues, (pages) => pages.runValues),
  timeline: read(queries.timeline, (pages) => pages.timeline),
  graph: read(queries.graph, (pages) => pages.graph),
  overview: read(queries.overview, (pages) => pages.overview),
  spend: read(queries.spend, (pages) => pages.spend),
  spenders: read(queries.spenders, (pages) => pages.spenders),
  budgets: read(queries.budgets, (pages) => pages.budgets),
  estimates: read(queries.estimates, (pages) => pages.estimates),
  metrics: read(queries.metrics, (pages) => pages.metrics),
  workers: read(queries.workers, (pages) => pages.workers),
  marks: read(queries.marks, (pages) => pages.marks),
}

/** What each of some endpoints answers. The browser's code is checked against these. */
export type Answers<Endpoints> = { [Name in keyof Endpoints]: Endpoints[Name] extends Endpoint<infer A> ? A : never }

/** What each read answers. */
export type Reads = Answers<typeof reads>
