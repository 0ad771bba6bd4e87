/** What an engine has found out about calls that only their replies can price, and which of them no budget can hold. */

export const noPrice = (model: string): string =>
  `No price is known for the model "${model}", so a budget cannot hold it. Start again with SNAP_PRICES=offline,litellm if the model is new, with SNAP_PRICES=free:${model} if it costs nothing, or with its rates in a file and SNAP_PRICES=FILE,offline.`

const noCounts = (model: string): string =>
  `A reply of "${model}" gave nothing that snap can price, so a budget cannot hold it. Call it inside ctx.spend, and start again.`

const noModel =
  "Neither the request nor its reply names a model, so a budget cannot hold it. Name the model in the request, or call it inside ctx.spend, and start again."

const cutShort = (model: string): string =>
  `Replies of "${model}" keep ending before their token counts, so a budget cannot hold them. Read them to the end, or call it inside ctx.spend, and start again.`

/** One reply that breaks off is an accident. */
const cutShortTolerated = 3

export interface Observed {
  /** The model that the reply names. */
  readonly model: string | undefined
  readonly priced: boolean
  readonly counted: boolean
  readonly whole: boolean
}

/** A kind of call is a task's name with the model that it asks for. */
export class BlindSpots {
  private readonly reasons = new Map<string, string>()
  private readonly cutShortInARow = new Map<string, number>()
  /** `undefined` once replies have named different models, as a router's do. */
  private readonly models = new Map<string, string | undefined>()

  reasonToRefuse(kind: string): string | undefined {
    return this.reasons.get(kind)
  }

  /** The model that has always answered, such as the one behind a deployment. */
  modelBehind(kind: string): string | undefined {
    return this.models.get(kind)
  }

  /** For a call whose request gave no price. */
  learn(kind: string, asked: string, reply: Observed): void {
    const model = reply.model ?? asked
    if (reply.priced)
      this.models.set(kind, !this.models.has(kind) || this.models.get(kind) === model ? model : undefined)
    const inARow = reply.priced || reply.whole ? 0 : (this.cutShortInARow.get(kind) ?? 0) + 1
    this.cutShortInARow.set(kind, inARow)
    if (inARow >= cutShortTolerated) this.reasons.set(kind, cutShort(model))
    else if (!reply.priced && reply.whole)
      this.reasons.set(kind, model === "" ? noModel : reply.counted ? noPrice(model) : noCounts(model))
  }
}
