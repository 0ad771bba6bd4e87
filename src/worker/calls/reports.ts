/** What an attempt still has to tell the engine about its calls. */
import type { Answer, FileRequest, SpendRequest } from "../protocol.ts"
import type { Exchange } from "./exchange.ts"

export interface DueReport {
  /** Settles once it has been made. */
  readonly made: Promise<void>
  /** Only the first use counts. With no request, there is nothing to tell. */
  readonly make: (request?: SpendRequest) => void
}

export class Reports {
  readonly ask: (request: SpendRequest | FileRequest) => Promise<Answer>
  /** Each with a way to make it now. */
  private readonly due = new Map<Promise<void>, () => void>()

  constructor(ask: Reports["ask"]) {
    this.ask = ask
  }

  /** The handler does not wait for the ledger; the attempt's end does. */
  tell(request: SpendRequest | FileRequest): void {
    this.ask(request).catch(() => {})
  }

  expect(exchange: Exchange): DueReport {
    const { promise: made, resolve } = Promise.withResolvers<void>()
    const make = (request?: SpendRequest): void => {
      if (!this.due.delete(made)) return
      if (request !== undefined) this.tell(request)
      resolve()
    }
    this.due.set(made, () => {
      exchange.giveUp()
      make()
    })
    return { made, make }
  }

  /** Waits up to `wait` milliseconds for the replies that are arriving, and then reports what has been read. */
  async finish(wait: number): Promise<void> {
    let timer: ReturnType<typeof setTimeout> | undefined
    await Promise.race([Promise.all(this.due.keys()), new Promise((resolve) => (timer = setTimeout(resolve, wait)))])
    clearTimeout(timer)
    for (const giveUp of [...this.due.values()]) giveUp()
  }
}
