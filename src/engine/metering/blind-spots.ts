/** The kinds of call whose cost an engine has found that it cannot count, and so will not allow under a budget. */

export const noPrice = (model: string): string =>
  `No price is known for the model "${model}", so a budget cannot hold it. Put its rates in a file, set SNAP_PRICES=FILE,offline and start again.`

const noCounts = (model: string): string =>
  `A reply of "${model}" carried no token counts, so a budget cannot hold it. Ask for them (stream_options: { include_usage: true }), or call it inside ctx.spend, and start again.`

const cutShort = (model: string): string =>
  `Replies of "${model}" keep ending before their token counts, so a budget cannot hold them. Read them to the end, or call it inside ctx.spend, and start again.`

/** One reply that breaks off is an accident. */
const cutShortTolerated = 3

export class BlindSpots {
  private readonly reasons = new Map<string, string>()
  private readonly cutShortInARow = new Map<string, number>()

  reasonToRefuse(kind: string): string | undefined {
    return this.reasons.get(kind)
  }

  learn(kind: string, model: string, reply: { priced: boolean; counted: boolean; whole: boolean }): void {
    const inARow = reply.priced || reply.whole ? 0 : (this.cutShortInARow.get(kind) ?? 0) + 1
    this.cutShortInARow.set(kind, inARow)
    if (inARow >= cutShortTolerated) this.reasons.set(kind, cutShort(model))
    else if (!reply.priced && reply.whole) this.reasons.set(kind, reply.counted ? noPrice(model) : noCounts(model))
  }
}
