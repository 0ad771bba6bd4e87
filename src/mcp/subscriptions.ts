/**
 * Telling a client when a resource that it subscribed to has changed, whichever process changed it. After each commit
 * the subscribed resources are read again and compared, so a client hears of exactly those that differ.
 */

import * as Effect from "effect/Effect"
import * as Latch from "effect/Latch"
import * as Option from "effect/Option"
import * as Schema from "effect/Schema"
import { AgentTools } from "../agents/agent-tools.ts"
import { supervised } from "../tasks/database.ts"
import type { ToolError } from "./tool.ts"

const decodeRequest = Schema.decodeUnknownOption(
  Schema.fromJsonString(
    Schema.Union([
      Schema.Struct({
        method: Schema.Literals(["resources/subscribe", "resources/unsubscribe"]),
        params: Schema.Struct({ uri: Schema.String }),
      }),
      Schema.Struct({
        method: Schema.Literal("subscriptions/listen"),
        params: Schema.Struct({ notifications: Schema.Struct({ resourceSubscriptions: Schema.Array(Schema.String) }) }),
      }),
    ]),
  ),
)

/** A comparison rests this many times as long as it took, so that it never crowds out the work. */
const restPerLook = 5

/** Effect keeps its subscribers to itself, so `overhear` must be shown the client's input before the server is. */
export const makeSubscriptions = Effect.fnUntraced(function* (
  read: (uri: string) => Effect.Effect<string | undefined, ToolError>,
) {
  const { watchChanges } = yield* AgentTools
  const seen = new Map<string, string | undefined>()
  const anySubscribed = yield* Latch.make(false)
  const decoder = new TextDecoder()
  let partial = ""

  const overhear = Effect.fnUntraced(function* (bytes: Uint8Array) {
    const [first = "", ...rest] = decoder.decode(bytes, { stream: true }).split("\n")
    const lines = [partial + first, ...rest]
    partial = lines.pop() ?? ""
    for (const line of lines.filter((each) => each.includes("subscri"))) {
      const request = Option.getOrUndefined(decodeRequest(line))
      if (request === undefined) continue
      const uris =
        request.method === "subscriptions/listen"
          ? request.params.notifications.resourceSubscriptions
          : [request.params.uri]
      for (const uri of uris.filter((each) => each.startsWith("query://"))) {
        if (request.method === "resources/unsubscribe") seen.delete(uri)
        else if (!seen.has(uri)) seen.set(uri, yield* Effect.orElseSucceed(read(uri), () => undefined))
      }
      yield* seen.size > 0 ? anySubscribed.open : anySubscribed.close
    }
  })

  const watch = Effect.fnUntraced(function* (notify: (uri: string) => Effect.Effect<unknown, unknown>) {
    const watcher = yield* watchChanges
    while (seen.size > 0) {
      const began = performance.now()
      for (const [uri, before] of [...seen]) {
        const current = yield* read(uri)
        if (current === before || !seen.has(uri)) continue
        seen.set(uri, current)
        yield* notify(uri)
      }
      yield* Effect.sleep(20 + (performance.now() - began) * restPerLook)
      yield* watcher.next()
    }
  }, Effect.scoped)

  return {
    overhear,
    run: (notify: Parameters<typeof watch>[0]): Effect.Effect<never> =>
      supervised("subscription", Effect.andThen(anySubscribed.await, watch(notify))),
  }
})
