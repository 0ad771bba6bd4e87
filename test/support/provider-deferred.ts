/** Routes of the stand-in provider for work that ends later. All of it has ended by the time it is first asked after. */

/** Dollars for a million input and output tokens. A batch costs half. */
const listPrices = { "gpt-4o": [2.5, 10], "claude-sonnet-4-6": [3, 15] }
const [input, output] = [20, 100]

const jsonl = (lines) => ({ type: "application/jsonl", chunks: lines.map((line) => `${JSON.stringify(line)}\n`) })

/** With `hasTotals`, an OpenAI batch states the counts of all its requests, as OpenAI's own do. */
export const deferredRoutes = ({ hasTotals = false } = {}) => {
  const stored = new Map()
  const keep = (id, value) => stored.set(id, value) && value
  const bill = (charge, model, share) =>
    charge((share * (input * listPrices[model][0] + output * listPrices[model][1])) / 1e6, { model })

  const upload = async ({ id, bytes, headers }) => {
    const form = await new Response(bytes, { headers }).formData()
    keep(`file-${id}`, (await form.get("file").text()).trim().split("\n").map(JSON.parse))
    return { json: { id: `file-${id}`, object: "file" } }
  }

  const openaiBatch = ({ id, body, charge }) => {
    const requests = stored.get(body.input_file_id)
    const results = requests.map(({ custom_id, body: { model } }, index) => {
      bill(charge, model, 0.5)
      const usage = { prompt_tokens: input, completion_tokens: output, total_tokens: input + output }
      const reply = { id: `chatcmpl-${id}-${index}`, object: "chat.completion", model, service_tier: "default", usage }
      return { id: `batch_req_${index}`, custom_id, response: { status_code: 200, body: reply }, error: null }
    })
    keep(`file-out-${id}`, results)
    const { length } = results
    const batch = { id: `batch_${id}`, object: "batch", ...body }
    const usage = {
      input_tokens: length * input,
      input_tokens_details: { cached_tokens: 0 },
      output_tokens: length * output,
      total_tokens: length * (input + output),
    }
    keep(batch.id, {
      ...batch,
      status: "completed",
      output_file_id: `file-out-${id}`,
      request_counts: { total: length, completed: length, failed: 0 },
      ...(hasTotals && { model: requests[0].body.model, usage }),
    })
    return { json: { ...batch, status: "validating", request_counts: { total: 0, completed: 0, failed: 0 } } }
  }

  const anthropicBatch = ({ id, body, headers, charge }) => {
    const batch = { id: `msgbatch_${id}`, type: "message_batch" }
    const results = body.requests.map(({ custom_id, params: { model } }, index) => {
      bill(charge, model, 0.5)
      const usage = { input_tokens: input, output_tokens: output, service_tier: "batch" }
      const message = { id: `msg_${id}_${index}`, type: "message", model, content: [], usage }
      return { custom_id, result: { type: "succeeded", message } }
    })
    keep(`${batch.id}/results`, results)
    keep(batch.id, {
      ...batch,
      processing_status: "ended",
      request_counts: { succeeded: results.length },
      results_url: `http://${headers.host}/v1/messages/batches/${batch.id}/results`,
    })
    return { json: { ...batch, processing_status: "in_progress", request_counts: { succeeded: 0 }, results_url: null } }
  }

  const background = ({ id, body: { model }, charge }) => {
    bill(charge, model, 1)
    const response = { id: `resp_${id}`, object: "response", model, background: true, output: [] }
    const usage = { input_tokens: input, input_tokens_details: { cached_tokens: 0 }, output_tokens: output }
    keep(response.id, { ...response, status: "completed", usage })
    return { json: { ...response, status: "queued", usage: null } }
  }

  return [
    [/^POST \/v1\/files$/, upload],
    [/^POST \/v1\/batches$/, openaiBatch],
    [/^POST \/v1\/messages\/batches$/, anthropicBatch],
    [/^POST \/v1\/responses$/, background],
    [
      /^GET .*\/(?:files\/(.+)\/content|batches\/(.+\/results))$/,
      ({ match }) => jsonl(stored.get(match[1] ?? match[2])),
    ],
    [/^GET .*\/(?:batches|responses)\/(.+)$/, ({ match }) => ({ json: stored.get(match[1]) })],
  ]
}
