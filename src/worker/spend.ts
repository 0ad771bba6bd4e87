/** `ctx.spend`: a reservation that the handler makes itself, and that covers the calls inside it. */
import { AsyncLocalStorage } from "node:async_hooks"
import { isBudgetAmount } from "../graph/budget.ts"
import type { SpendRequest } from "./protocol.ts"

export interface Reservation {
  readonly ticket: number
  /** The calls made under it, each settled once it is reported. */
  readonly calls: Array<Promise<void>>
  open: boolean
  /** How many things were done under it that may have cost money and were not priced. */
  unseen: number
  /** Whether it sent a request that is seldom paid for, such as a GET. */
  hasRead: boolean
}

/** A search is paid for by the GET. With no call to a model beside it, that is what the reservation was made for. */
const unseenIn = ({ unseen, hasRead, calls }: Reservation): number => unseen || (hasRead && calls.length === 0 ? 1 : 0)

const enclosing = new AsyncLocalStorage<{ readonly owner: Reservations; readonly reservation: Reservation }>()

/** The reservations of one attempt. */
export class Reservations {
  private readonly ask: (request: SpendRequest) => Promise<unknown>
  private readonly nextTicket: () => number

  constructor(ask: (request: SpendRequest) => Promise<unknown>, nextTicket: () => number) {
    this.ask = ask
    this.nextTicket = nextTicket
  }

  /** The open reservation that the calling code is under. */
  get current(): Reservation | undefined {
    const store = enclosing.getStore()
    return store?.owner === this && store.reservation.open ? store.reservation : undefined
  }

  noteUnseen(): void {
    const { current } = this
    if (current !== undefined) current.unseen++
  }

  noteRead(): void {
    const { current } = this
    if (current !== undefined) current.hasRead = true
  }

  async spend<A>(maxUsd: number, fn: () => A | Promise<A>): Promise<A> {
    if (!isBudgetAmount(maxUsd)) {
      throw Object.assign(new RangeError(`spend() needs the most that the call can cost in dollars, not ${maxUsd}.`), {
        retryable: false,
      })
    }
    // Waiting for a second reservation while holding one could wait for ever, so the outer one covers both.
    if (this.current !== undefined) return fn()
    const reservation: Reservation = { ticket: this.nextTicket(), calls: [], open: true, unseen: 0, hasRead: false }
    await this.ask({ type: "reserve", ticket: reservation.ticket, maxUsd })
    try {
      return await enclosing.run({ owner: this, reservation }, fn)
    } finally {
      reservation.open = false
      // `fn` may have returned a stream that is still arriving.
      Promise.all(reservation.calls)
        .then(() =>
          this.ask({
            type: "release",
            ticket: reservation.ticket,
            unseen: unseenIn(reservation),
          }),
        )
        .catch(() => {})
    }
  }
}
