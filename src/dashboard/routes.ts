/** What answers at each address, but for MCP. */

import * as Cause from "effect/Cause"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as HttpRouter from "effect/http/HttpRouter"
import type { HttpServerRequest } from "effect/http/HttpServerRequest"
import * as Response from "effect/http/HttpServerResponse"
import * as Layer from "effect/Layer"
import * as Stream from "effect/Stream"
import { Pages } from "../agents/pages/pages.ts"
import { makeRunner, type ServerOptions } from "../mcp/server.ts"
import { Budgets } from "../spend/budgets.ts"
import { Admin } from "../tasks/admin.ts"
import { metricsContentType } from "../tasks/metrics.ts"
import { Tasks } from "../tasks/tasks.ts"
import { actions } from "./api/actions.ts"
import type { Answer, Endpoint } from "./api/endpoint.ts"
import { reads } from "./api/reads.ts"
import { loadAssets } from "./assets.ts"

const problem = (status: number, message: string): Response.HttpServerResponse =>
  Response.jsonUnsafe({ message }, { status })

/** Any other expected error is a rule that said no. */
const statuses: Readonly<Record<string, number>> = {
  BadRequest: 400,
  NoSuchAttachment: 400,
  HttpServerError: 400,
  InputError: 400,
  TaskNotFound: 404,
  RunNotFound: 404,
  NothingFound: 404,
  StoreError: 503,
}

const explained = (answer: Answer<Response.HttpServerResponse>) =>
  answer.pipe(
    Effect.catch((error) => Effect.succeed(problem(statuses[error._tag] ?? 409, error.message))),
    Effect.catchDefect((defect) =>
      Effect.as(
        Effect.logError(Cause.pretty(Cause.die(defect))),
        problem(500, "snap hit a bug. Its log has the trace."),
      ),
    ),
  )

/** A page is told of changes this often at most, and hears a sign of life this often at least, in milliseconds. */
const [quickest, slowest] = [150, 5000]

/** Server-sent events that say only "look again". Each view then asks for just what it shows. */
const changeStream = ({ watch }: Admin["Service"]): Response.HttpServerResponse =>
  Response.stream(
    Stream.unwrap(
      Effect.map(watch(quickest), (watcher) =>
        Stream.concat(
          Stream.succeed("retry: 1000\ndata:\n\n"),
          Stream.fromEffectRepeat(Effect.as(Effect.delay(watcher.next(slowest), quickest), "data:\n\n")),
        ),
      ),
    ).pipe(Stream.encodeText),
    { contentType: "text/event-stream", headers: { "x-accel-buffering": "no" } },
  )

const wantsPage = (request: HttpServerRequest): boolean => request.headers.accept?.includes("text/html") === true

const pages = /^\/(runs|tasks|runs\/.+|tasks\/.+|board|graph|workers|file-marks|activity|spend|sql)?$/

/** Adds the pages, their API and the metrics to the router. */
export const dashboardRoutes = (options: ServerOptions) =>
  Layer.effectDiscard(
    Effect.gen(function* () {
      const [router, inProject] = [yield* HttpRouter.HttpRouter, yield* makeRunner(options)]
      const services = yield* Layer.build(Layer.mergeAll(Pages.layer, Tasks.layer, Budgets.layer, Admin.layer))
      const admin = Context.get(services, Admin)
      const run = (answer: Answer<Response.HttpServerResponse>) =>
        inProject(Effect.provideContext(explained(answer), services))
      const { page, files } = loadAssets()
      const call = (endpoint: Endpoint<unknown>, input: Answer<unknown>) =>
        run(Effect.map(Effect.flatMap(input, endpoint), (answer) => Response.jsonUnsafe(answer)))

      for (const [name, read] of Object.entries(reads)) {
        yield* router.add("GET", `/api/${name}`, (request) => {
          const given = [...new URLSearchParams(request.url.split(/\?(.*)/s)[1])].filter(([, value]) => value !== "")
          return call(read, Effect.succeed(Object.fromEntries(given)))
        })
      }
      for (const [name, action] of Object.entries(actions)) {
        // No form on another site can send JSON.
        yield* router.add("POST", `/api/${name}`, (request) =>
          /^application\/json\s*(;|$)/i.test(request.headers["content-type"] ?? "")
            ? call(action, request.json)
            : Effect.succeed(problem(415, "Send JSON, with the content type application/json.")),
        )
      }
      yield* router.add("GET", "/api/changes", () => Effect.sync(() => changeStream(admin)))
      // People and scrapers both look for the metrics here.
      yield* router.add("GET", "/metrics", (request) =>
        wantsPage(request)
          ? Effect.succeed(page)
          : run(Effect.map(admin.metrics, (text) => Response.text(text, { contentType: metricsContentType }))),
      )
      yield* router.add("GET", "*", (request) => {
        const [path = ""] = request.url.split("?")
        const lost = wantsPage(request)
          ? Response.setStatus(page, 404)
          : problem(404, "There is nothing at this address.")
        return Effect.succeed(files.get(path) ?? (pages.test(path) ? page : lost))
      })
    }),
  )
