/**
 * Gives a handler what was stored for it in the order of storing, one thing in each turn of the event loop. That is what
 * makes a race keep its first winner, however many `then`s lie between a step or a wait and the race.
 */
export class Turns {
  private readonly queue: Array<{ readonly position: number; readonly go: () => void }> = []
  /** Whether something has been given in this turn, or is still to be given. */
  isBusy = false

  /** Resolves once all that has been asked for with a lower position has had its turn. What is new comes last. */
  take(position = Number.POSITIVE_INFINITY): Promise<void> {
    return new Promise((go) => {
      this.queue.splice(this.queue.findLastIndex((each) => each.position <= position) + 1, 0, { position, go })
      if (!this.isBusy) setImmediate(this.next)
      this.isBusy = true
    })
  }

  private readonly next = (): void => {
    const first = this.queue.shift()
    this.isBusy = first !== undefined
    first?.go()
    if (this.isBusy) setImmediate(this.next)
  }
}
