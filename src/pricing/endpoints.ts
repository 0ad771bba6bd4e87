/** The requests that cost money at a model's provider, or that tell what earlier ones cost. Imports nothing. */

/** How a request bears on the bill. */
export type Endpoint =
  /** Text, embeddings and whatever else has its counts in the reply. */
  | "tokens"
  | "image"
  | "speech"
  | "transcription"
  | "video"
  /** Starts work whose cost no reply gives, such as fine-tuning or a realtime session. */
  | "opaque"
  /** May carry the requests of a batch. */
  | "upload"
  | "batch"
  /** Asks after a batch or a background response, or cancels it. */
  | "status"
  /** May be the results of a batch. */
  | "results"

const ending = (...paths: ReadonlyArray<string>): RegExp =>
  new RegExp(`(?:${paths.join("|").replaceAll("ID", "[^/]+")})/?$`)

/** The first match wins. Paths that any web service might have count only under an API's version. */
const routes: ReadonlyArray<readonly [method: string, Endpoint, RegExp]> = [
  [
    "POST",
    "tokens",
    ending(
      "/(?:completions|responses|responses/compact|messages|embeddings|interactions|rerank|v[12]/(?:chat|embed))",
      "/v1/(?:ocr|multimodalembeddings|contextualizedembeddings)",
      "/(?:converse(?:-stream)?|invoke(?:-with-response-stream)?)",
      ":(?:generateContent|streamGenerateContent|rawPredict|streamRawPredict|embedContent|batchEmbedContents|predict)",
      "/(?:language|embedding|reranking|decision|extraction)-model",
    ),
  ],
  ["POST", "image", ending("/images/(?:generations|edits|variations)", "/image-model")],
  ["POST", "speech", ending("/audio/speech", "/speech-model")],
  ["POST", "transcription", ending("/audio/(?:transcriptions|translations)", "/transcription-model")],
  [
    "POST",
    "video",
    ending(
      "/v1/videos(?:/(?:generations|edits|extensions|ID/remix))?",
      ":predictLongRunning",
      "/video-model(?:/start)?",
    ),
  ],
  [
    "POST",
    "opaque",
    ending(
      "/fine_tuning/(?:jobs|alpha/graders/run)",
      "/realtime/(?:sessions|transcription_sessions|(?:translations/)?client_secrets|calls(?:/ID/accept)?)",
      "/v1/(?:live|chatkit|agents)/sessions(?:/ID/(?:accept|fork|events))?",
      "/threads/(?:thread_ID/)?runs(?:/ID/submit_tool_outputs)?",
      "/v1/(?:evals/ID/runs|containers|sessions/sesn_ID/events)",
      "/v1\\w*/(?:projects/ID/locations/ID/)?(?:cachedContents|tunedModels|tuningJobs|batchPredictionJobs)",
      "/(?:v1/batch/jobs|ai/batch/start)",
      "/(?:async-invoke|model-invocation-job|model-customization-jobs)",
    ),
  ],
  ["POST", "upload", ending("/(?:v1|openai)/files", "/upload/v1\\w*/files")],
  ["POST", "batch", ending("/batches", ":(?:batchGenerateContent|asyncBatchEmbedContent)")],
  ["POST", "status", ending("/(?:batches|responses|interactions)/ID[/:]cancel")],
  ["GET", "results", ending("/(?:v1|openai)/files/ID/content", "/messages/batches/ID/results", "/files/ID:download")],
  ["GET", "status", ending("/(?:batches|responses|interactions)/ID")],
]

/** What kind of request this is, if it bears on a bill. */
export const endpointOf = (method: string, url: string): Endpoint | undefined => {
  const [verb, path] = [method.toUpperCase(), url.replace(/[?#].*/s, "").replace(/%3a/gi, ":")]
  return routes.find(([routeMethod, , pattern]) => routeMethod === verb && pattern.test(path))?.[1]
}

/** Whether a request must go through the meter. */
export const isMetered = (method: string, url: string): boolean => endpointOf(method, url) !== undefined
