/** Declaring a resource. */

import type * as Effect from "effect/Effect"
import type { RequestServices } from "../../agents/agent-tools.ts"
import type { ToolError } from "../tool.ts"

/** Something that a client can read as JSON. */
export interface Resource {
  /** It may end in one `{variable}`. */
  readonly uri: string
  readonly description: string
  /** Takes the variable's value. `undefined` means that there is no such thing. */
  readonly read: (variable: string) => Effect.Effect<object | undefined, ToolError, RequestServices>
}
