/** The server for one client, on standard input and output. */
import * as McpServer from "effect/ai/McpServer"
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import * as Latch from "effect/Latch"
import * as Layer from "effect/Layer"
import * as Stdio from "effect/Stdio"
import * as Stream from "effect/Stream"
import { readResource } from "./resources/serve.ts"
import { makeRunner, type ServerOptions, serverSettings } from "./server.ts"
import { makeSubscriptions } from "./subscriptions.ts"

/** Serves until the client closes standard input and its last requests are answered. */
export const serveStdio = Effect.fnUntraced(function* (options: ServerOptions) {
  const stdio = yield* Stdio.Stdio
  const closed = yield* Latch.make(false)
  const run = yield* makeRunner(options)
  const subscriptions = yield* run(makeSubscriptions((uri) => run(readResource(uri))))
  const stdin = stdio.stdin.pipe(Stream.tap(subscriptions.overhear), Stream.onEnd(closed.open))
  const session = { connected: new Set<string>(), taskPaths: options.taskPaths ?? [], closed: closed.await }
  const notifying = McpServer.McpServer.use(({ notifications }) =>
    Effect.forkScoped(subscriptions.run((uri) => notifications["notifications/resources/updated"]({ uri }))),
  )
  const server = Layer.provide(
    Layer.effectDiscard(notifying),
    McpServer.layerStdio(yield* serverSettings(options, session)),
  )

  // Effect ends the server by interrupting the fiber that built it.
  const serving = yield* Layer.launch(server).pipe(
    Effect.provideService(Stdio.Stdio, { ...stdio, stdin }),
    Effect.forkChild,
  )
  yield* Effect.catchCause(Fiber.join(serving), (cause) =>
    Cause.hasInterruptsOnly(cause) ? Effect.void : Effect.failCause(cause),
  )
})
