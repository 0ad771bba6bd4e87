/** Engines and agents, what they hold, and the files that they have marked. */

import * as Effect from "effect/Effect"
import { allAgents } from "../../store/agents/connected.ts"
import { findMarks } from "../../store/agents/marks.ts"
import { recordsByNum } from "../../store/agents/records.ts"
import { now } from "../../store/connection/database.ts"
import { pausedNames } from "../../store/tasks/control.ts"
import { listEngines } from "../../store/tasks/engines.ts"
import { claimsByWorker } from "../../store/tasks/pages/holdings.ts"
import { liveEngines } from "../../tasks/explain.ts"
import { leaseOf, Project } from "../project.ts"
import { listed } from "./lists.ts"
import { paged, sliceAt } from "./paging.ts"
import type { Query } from "./queries.ts"

const mostShown = 5

/** A page of agents and of engines, each with the first of the tasks that it holds. */
export const workers = Effect.fnUntraced(function* (input: Query<"workers">) {
  const [time, lease, claims] = [yield* now, leaseOf(yield* Project), yield* claimsByWorker]
  const marks = Map.groupBy(yield* findMarks({}), ({ workerId }) => workerId)
  const live = new Set((yield* liveEngines).map(({ id }) => id))
  const work = Effect.fnUntraced(function* (id: string) {
    const nums = claims.get(id) ?? []
    const tasks = (yield* recordsByNum(nums.slice(0, mostShown))).map((task) => listed(task, time))
    return { held: nums.length, tasks }
  })

  const heard = (yield* allAgents).sort((a, b) => Number(claims.has(b.id)) - Number(claims.has(a.id)))
  const agents = paged(heard, sliceAt(input.agents, 24))
  const engines = paged(yield* listEngines, sliceAt(input.engines, 24))
  return {
    leaseSeconds: lease / 1000,
    paused: yield* pausedNames,
    agents: {
      ...agents,
      rows: yield* Effect.forEach(agents.rows, (agent) =>
        Effect.map(work(agent.id), (held) => {
          const paths = (marks.get(agent.id) ?? []).map(({ path }) => path)
          const isAlive = time - agent.heartbeatAt <= lease
          return { ...agent, ...held, isAlive, marked: paths.length, marks: paths.slice(0, mostShown) }
        }),
      ),
    },
    engines: {
      ...engines,
      rows: yield* Effect.forEach(engines.rows, (engine) =>
        Effect.map(work(engine.id), (held) => ({ ...engine, ...held, isAlive: live.has(engine.id) })),
      ),
    },
  }
})

/** A page of file marks; with `q`, those that have it in their path or their worker's id. */
export const marks = ({ q = "", page }: Query<"marks">) =>
  Effect.map(findMarks({}), (all) =>
    paged(
      all.filter(({ path, workerId }) => `${path}\n${workerId}`.toLowerCase().includes(q.toLowerCase())),
      sliceAt(page),
    ),
  )
