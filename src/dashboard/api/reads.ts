/** Everything that the pages read, each at `GET /api/NAME`. */
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { budgets, estimates, metrics, overview, spend, spenders } from "../../agents/pages/figures.ts"
import { graph } from "../../agents/pages/graph.ts"
import { activity, board, tasks } from "../../agents/pages/lists.ts"
import { run, runs, runValues, timeline } from "../../agents/pages/runs.ts"
import { attachment, output, task } from "../../agents/pages/task.ts"
import { marks, workers } from "../../agents/pages/workers.ts"
import { describeTables } from "../../agents/query.ts"
import { Database, now } from "../../store/connection/database.ts"
import { version } from "../../version.ts"
import { type Endpoint, endpoint } from "./endpoint.ts"

/** Reading the clock shows that the database answers. */
const health = endpoint(Schema.Struct({}), () =>
  Effect.zipWith(Database, now, ({ label }, time) => ({ status: "healthy", version, database: label, time })),
)

const tables = endpoint(Schema.Struct({}), () => describeTables())

/** By name. */
export const reads = {
  ...{ health, overview, metrics, tables, activity, workers, marks },
  ...{ tasks, board, task, output, attachment },
  ...{ runs, run, runValues, timeline, graph },
  ...{ spend, spenders, budgets, estimates },
}

/** What each of some endpoints answers. The browser's code is checked against these. */
export type Answers<Endpoints> = { [Name in keyof Endpoints]: Endpoints[Name] extends Endpoint<infer A> ? A : never }

/** What each read answers. */
export type Reads = Answers<typeof reads>
