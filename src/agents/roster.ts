/** The agents that are connected, and what each is working on. */
import * as Effect from "effect/Effect"
import { edgeRules } from "../graph/edges.ts"
import { type AgentRow, allAgents } from "../store/agents/connected.ts"
import { heldBy } from "../store/agents/lists.ts"
import { getRecord } from "../store/agents/records.ts"
import { now } from "../store/connection/database.ts"
import { asActor, claimLimitOf, unlimited } from "./actor.ts"
import { walk } from "./links.ts"

const describeAgent = Effect.fnUntraced(function* (agent: AgentRow, time: number) {
  const { id, tags, playbook, registeredAt, heartbeatAt } = agent
  const held = yield* heldBy(id)
  return {
    ...{ id, tags, playbook, registeredAt, heartbeatAt },
    silentMillis: time - heartbeatAt,
    // Its playbook's file may have been removed since it connected.
    claimLimit: yield* Effect.catchTag(Effect.flatMap(asActor(agent), claimLimitOf), "Refusal", () =>
      Effect.succeed(unlimited),
    ),
    claims: held.filter((task) => task.category === "active").length,
    thought: held.findLast((task) => task.thought !== null)?.thought ?? null,
  }
})

export const listAgents = Effect.gen(function* () {
  const [agents, time] = [yield* allAgents, yield* now]
  return yield* Effect.forEach(agents, (agent) => describeAgent(agent, time))
})

export const holdersNear = Effect.fnUntraced(function* (reference: string, depth: number) {
  const task = yield* getRecord(reference)
  const near = yield* walk(task.num, depth < 0 ? "up" : "down", edgeRules, Math.min(3, Math.abs(depth)), 10_000)
  return [task, ...near].map((each) => each.workerId)
})
