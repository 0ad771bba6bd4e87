/** Bun's and Node's `fetch` give up on a server that is silent for five minutes. Deno's waits. */
import { runtime } from "./runtime.ts"

interface Dispatcher {
  dispatch(options: object, handler: unknown): boolean
}

/** Passes each request to Node's own dispatcher, which has the proxy settings. It exists once `fetch` has been called. */
const patientDispatcher: Dispatcher = {
  dispatch: (options, handler) => {
    const version = Number.parseInt(process.versions.undici ?? "", 10) < 8 ? 1 : 2
    const own: Dispatcher = Reflect.get(globalThis, Symbol.for(`undici.globalDispatcher.${version}`))
    return own.dispatch({ ...options, headersTimeout: 0, bodyTimeout: 0 }, handler)
  },
}

/** Options with which `fetch` waits until it is aborted. */
export const withoutTimeout: object = { bun: { timeout: false }, deno: {}, node: { dispatcher: patientDispatcher } }[
  runtime
]
