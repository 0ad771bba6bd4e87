/** One request and its reply, on a signal of its own, so that the caller's abort need not cost the counts. */
import { fields } from "../../pricing/digest.ts"
import { type TapOptions, type Tapped, tap } from "../tap.ts"

/** A request that never reached a server cannot have been charged. */
export const neverSent = (error: unknown): boolean =>
  /ConnectionRefused|ECONNREFUSED|ENOTFOUND|EAI_AGAIN|FailedToOpenSocket|ERR_INVALID|CERT|error \(Connect\)/.test(
    `${fields(error).code} ${fields(fields(error).cause).code} ${fields(error).message} ${fields(fields(error).cause).message}`,
  )

export class Exchange {
  private readonly callerSignal: AbortSignal | undefined
  private readonly connection = new AbortController()
  private tapped: Tapped | undefined
  private readonly onAbort = (): void => (this.tapped ?? this.connection).abort(this.callerSignal?.reason)

  constructor(callerSignal: AbortSignal | undefined) {
    this.callerSignal = callerSignal
    if (callerSignal?.aborted) this.onAbort()
    else callerSignal?.addEventListener("abort", this.onAbort, { once: true })
  }

  /** The signal to send the request with. */
  get signal(): AbortSignal {
    return this.connection.signal
  }

  /** Waits for something that comes before sending, and rejects as soon as the caller aborts. */
  async unlessAborted<A>(start: () => Promise<A>): Promise<A> {
    const { signal } = this
    signal.throwIfAborted()
    const aborted = Promise.withResolvers<never>()
    const reject = (): void => aborted.reject(signal.reason)
    signal.addEventListener("abort", reject)
    try {
      return await Promise.race([start(), aborted.promise])
    } finally {
      signal.removeEventListener("abort", reject)
    }
  }

  /** Gives the response for the caller, which is read as it passes. */
  read<Result>(response: Response, options: Omit<TapOptions<Result>, "hangUp">): Response {
    if (response.body === null) {
      options.report(options.reader.finish(), true)
      return response
    }
    this.tapped = tap(response, response.body, { ...options, hangUp: (reason) => this.connection.abort(reason) })
    void this.tapped.ended.then(() => this.callerSignal?.removeEventListener("abort", this.onAbort))
    return this.tapped.response
  }

  /** Reports what has been read so far, if the reply has begun. */
  giveUp(): void {
    this.tapped?.giveUp()
  }
}
