/** What a long-lived process needs beyond a fresh one. */
import { format } from "node:util"
import type { ChildMessage } from "./protocol.ts"

export { within } from "./scope.ts"

/**
 * Sends what JavaScript prints as messages. The pipes are read apart from the messages, so on them the end of one
 * task's output could be taken for the start of the next one's.
 */
export const sendOutput = (send: (message: ChildMessage) => void): void => {
  const methods = { log: "stdout", info: "stdout", debug: "stdout", warn: "stderr", error: "stderr" } as const
  for (const [method, stream] of Object.entries(methods)) {
    Reflect.set(console, method, (...values: Array<unknown>) =>
      send({ type: "output", stream, text: `${format(...values)}\n` }),
    )
  }
  for (const stream of ["stdout", "stderr"] as const) {
    const decoder = new TextDecoder()
    process[stream].write = (chunk: string | Uint8Array, ...rest: Array<unknown>): boolean => {
      send({
        type: "output",
        stream,
        text: typeof chunk === "string" ? chunk : decoder.decode(chunk, { stream: true }),
      })
      const callback = rest.at(-1)
      if (typeof callback === "function") queueMicrotask(() => callback())
      return true
    }
  }
}

/** Calls `before`, which may throw, ahead of every call that would end this process. */
export const guardExits = (before: () => void): void => {
  for (const method of ["exit", "abort", "kill"] as const) {
    const original = process[method]
    Reflect.set(process, method, (...args: Array<unknown>) => {
      if (method !== "kill" || (args[0] === process.pid && args[1] !== 0)) before()
      return Reflect.apply(original, process, args)
    })
  }
}
