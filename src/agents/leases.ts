/** An agent's claims last for as long as it is heard from. This needs no configuration, so engines run it too. */
import * as Effect from "effect/Effect"
import { expireAgentLeases } from "../store/agents/leases.ts"
import type { Stored } from "../store/connection/database.ts"

/** One pass of the loop that a long-lived process runs. */
export const agentLeasePass: Stored<void> = Effect.andThen(expireAgentLeases, Effect.sleep("1 second"))
