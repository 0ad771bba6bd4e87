/**
 * What a task's process does. It loads one task file and runs what its engine sends. Start-up time
 * is paid for every task, so it imports no Effect and nothing of Node's until there is need.
 */
import { type Registered, registry } from "../define/registry.ts"
import { Attempt, toError } from "./attempt.ts"
import type { Answer, ChildMessage, EngineMessage, Job, Link, Outcome } from "./protocol.ts"
import { watchCalls, watchCallsOf } from "./transports/watch.ts"
import { watchRaces } from "./watch-races.ts"

const [isolation, file = "", folder] = process.argv.slice(2)
const sendRaw = process.send?.bind(process)
const send = (message: ChildMessage): void => void sendRaw?.(message)

let pooled: typeof import("./pooled.ts") | undefined
let running: Attempt | undefined
/** In a process that serves one task, whatever still runs after its handler is that task's. */
let latest: Attempt | undefined
const released = Promise.withResolvers<void>()
let escaped = false
let tickets = 0
const waiting = new Map<number, PromiseWithResolvers<Answer>>()

/** Work that an attempt leaves behind must not speak for the next one. */
const linkOf = (isRunning: () => boolean): Link => ({
  ask: (request) => {
    if (!isRunning()) return Promise.reject(new Error("The task has already ended."))
    const answer = Promise.withResolvers<Answer>()
    waiting.set(++tickets, answer)
    send({ type: "ask", ticket: tickets, request })
    return answer.promise
  },
  tell: (note) => {
    if (isRunning()) send(note)
  },
  tellLate: (text) => send({ type: "late", text }),
})

const finish = (attempt: Attempt, outcome: Outcome): void => {
  if (running !== attempt) return
  running = undefined
  send({
    type: "done",
    outcome,
    peakMemory: process.resourceUsage().maxRSS * 1024,
    reusable: !escaped && !attempt.isAbandoned,
  })
}

const reportBroken = async (thrown: unknown): Promise<void> => {
  running = undefined
  const { recordLoadError } = await import("../define/load-error.ts")
  send({ type: "broken", error: recordLoadError(thrown) })
}

/** Code is slow the first time that it runs, so a spare goes through the motions with this. No task has its name. */
const standIn: Registered = { options: { name: "" }, handler: () => {}, origin: undefined }
const warmUpJob: Job = { id: "", name: "", attempt: 1, input: '{"$snap":"undefined"}', metering: false }

const run = async (job: Job): Promise<void> => {
  const task = registry.tasks.findLast((candidate) => candidate.options.name === job.name)
  if (task === undefined && job !== warmUpJob)
    return reportBroken(
      `Loading it does not define the task "${job.name}". Define it at the top level, or run it inline.`,
    )
  const attempt: Attempt = new Attempt(
    job,
    linkOf(() => running === attempt),
  )
  if (job !== warmUpJob) running = latest = attempt
  const work = (): Promise<Outcome> => attempt.run(task ?? standIn)
  finish(attempt, await (pooled ? pooled.within(attempt, work) : work()))
}

const onEscapedError = async (thrown: unknown): Promise<void> => {
  if (escaped) return
  escaped = true
  const culprit = registry.currentAttempt() ?? running
  if (running !== undefined && culprit === running) finish(running, await running.failure(thrown))
  else await reportBroken(thrown)
}

/** What an ended attempt left behind must not cost the next one a retry, so its exit counts as an escaped error. */
const beforeExit = (): void => {
  const caller = registry.currentAttempt()
  if (caller === undefined || caller === running) return
  const error = new Error("Code that an earlier task left running tried to end the pooled process.")
  void onEscapedError(error)
  throw error
}

/** An idle event loop ends by itself, with all output written. If the task left it busy, output is flushed by hand. */
const exit = (): void => {
  process.off("disconnect", abandon)
  process.off("message", onMessage)
  released.resolve()
  setTimeout(async () => {
    for (const stream of [process.stdout, process.stderr]) await new Promise<void>((resolve) => stream.end(resolve))
    process.exit(0)
  }, 20).unref()
}

const abandon = (): never => process.exit(1)

const onMessage = (message: EngineMessage): void => {
  if (message.type === "run") void run(message.job)
  else if (message.type === "warmUp") void run(warmUpJob)
  else if (message.type === "abort") running?.abort(message.reason)
  else if (message.type === "exit") exit()
  else {
    const answer = waiting.get(message.ticket)
    waiting.delete(message.ticket)
    if (message.type === "answer") answer?.resolve(message.answer)
    else answer?.reject(toError(message.error))
  }
}

/** Resolves once the engine has let this process go. */
export const serve = async (): Promise<void> => {
  registry.inChild = true
  watchRaces()
  if (isolation === "pooled") pooled = await import("./pooled.ts")
  if (pooled) watchCalls()
  else await watchCallsOf(file)
  pooled?.sendOutput(send)
  pooled?.guardExits(beforeExit)
  if (!pooled) registry.currentAttempt = () => latest
  process.on("message", onMessage)
  process.on("disconnect", abandon)
  process.on("uncaughtException", onEscapedError)
  process.on("unhandledRejection", onEscapedError)

  try {
    // Only now, or the runtime would have taken its settings, and code to preload, from that folder.
    if (folder !== undefined) {
      process.chdir(folder)
      process.env.PWD = folder
    }
    await import(file)
    send({ type: "ready" })
  } catch (thrown) {
    await reportBroken(thrown)
  }
  return released.promise
}
