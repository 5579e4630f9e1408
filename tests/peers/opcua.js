// An OPC UA client that a test steers: each line of JSON names an action, and is answered by a line after "=".
const ua = require("node-opcua-client");
const { OPCUACertificateManager } = require("node-opcua-certificate-manager");

const certificates = new OPCUACertificateManager({
  rootFolder: process.argv[2],
  automaticallyAcceptUnknownCertificate: true,
});
// No request, session or subscription runs out because the machine stalls.
const PATIENCE_MS = 120000;
let client, session, subscription, listening;
let notifications = [];

function plain(variant) {
  const value = variant.value;
  if (variant.dataType === ua.DataType.Int64) return value[0] * 2 ** 32 + value[1];
  if (variant.dataType === ua.DataType.LocalizedText) return value.text;
  if (variant.dataType === ua.DataType.ByteString) return value.toString("hex");
  if (variant.dataType === ua.DataType.NodeId) return value.toString();
  return value;
}

const reading = (data) => [plain(data.value), data.statusCode.name];

async function monitor(item, parameters, describe) {
  subscription ??= await session.createSubscription2({
    requestedPublishingInterval: 50,
    requestedMaxKeepAliveCount: PATIENCE_MS / 50,
    requestedLifetimeCount: (3 * PATIENCE_MS) / 50,
    publishingEnabled: true,
  });
  const options = { queueSize: 100, samplingInterval: 50, ...parameters };
  const monitored = ua.ClientMonitoredItem.create(subscription, item, options, ua.TimestampsToReturn.Both);
  monitored.on("changed", (change) => notifications.push(describe(change)));
  await new Promise((resolve, reject) => monitored.on("initialized", resolve).on("err", reject));
  return monitored;
}

// A where clause from nested lists, such as ["Not", ["Equals", "@ActiveState.Id", true]]. "@" marks a field.
function whereClause(tree) {
  const elements = [];
  function operand(item) {
    if (Array.isArray(item)) return new ua.ElementOperand({ index: add(item) });
    if (item.element !== undefined) return new ua.ElementOperand({ index: item.element });
    if (item[0] === "@") return ua.constructEventFilter([item.slice(1)]).selectClauses[0];
    const dataType = item.node ? "NodeId" : { string: "String", number: "Int32", boolean: "Boolean" }[typeof item];
    return new ua.LiteralOperand({ value: { dataType, value: item.node ? ua.resolveNodeId(item.node) : item } });
  }
  function add([name, ...operands]) {
    const index = elements.push(null) - 1;
    elements[index] = { filterOperator: ua.FilterOperator[name], filterOperands: operands.map(operand) };
    return index;
  }
  add(tree);
  return new ua.ContentFilter({ elements });
}

function eventFilter({ fields, type, where }) {
  const filter = ua.constructEventFilter(fields, ua.ofType(type ?? "BaseEventType"));
  if (where) filter.whereClause = whereClause(where);
  return filter;
}

const actions = {
  async connect({ url, policy = "None", user, password }) {
    await actions.disconnect();
    client = ua.OPCUAClient.create({
      clientCertificateManager: certificates,
      securityPolicy: ua.SecurityPolicy[policy],
      securityMode: policy === "None" ? "None" : "SignAndEncrypt",
      endpointMustExist: false,
      defaultTransactionTimeout: PATIENCE_MS,
      transportTimeout: PATIENCE_MS,
      requestedSessionTimeout: PATIENCE_MS,
      connectionStrategy: { maxRetry: 0 },
    });
    await client.connect(url);
    const identity = user ? { type: ua.UserTokenType.UserName, userName: user, password } : undefined;
    session = await client.createSession(identity);
  },
  async disconnect() {
    await client?.disconnect();
    client = session = subscription = undefined;
    notifications = [];
  },
  async endpoints() {
    return (await client.getEndpoints()).map((endpoint) => ({
      policy: endpoint.securityPolicyUri.split("#")[1],
      mode: ua.MessageSecurityMode[endpoint.securityMode],
      tokens: endpoint.userIdentityTokens.map((token) => ua.UserTokenType[token.tokenType]),
    }));
  },
  async browse({ node }) {
    const { references } = await session.browse({ nodeId: node, referenceTypeId: "HierarchicalReferences", includeSubtypes: true, resultMask: 63 });
    return Object.fromEntries(references.map((child) => [child.browseName.name, child.nodeId.toString()]));
  },
  async read({ nodes }) {
    return (await session.read(nodes.map((nodeId) => ({ nodeId, attributeId: ua.AttributeIds.Value })))).map(reading);
  },
  async write({ node, type, value }) {
    const data = { value: { dataType: ua.DataType[type], value } };
    return (await session.write({ nodeId: node, attributeId: ua.AttributeIds.Value, value: data })).name;
  },
  async watch({ node, deadband }) {
    const filter = new ua.DataChangeFilter({ trigger: "StatusValue", deadbandType: 1, deadbandValue: deadband });
    await monitor({ nodeId: node, attributeId: ua.AttributeIds.Value }, { filter }, reading);
  },
  async watchAll({ nodes }) {
    subscription = await session.createSubscription2({ requestedPublishingInterval: 1000, publishingEnabled: true });
    const items = nodes.map((nodeId) => ({ nodeId, attributeId: ua.AttributeIds.Value }));
    await subscription.monitorItems(items, { queueSize: 1, samplingInterval: 1000 }, ua.TimestampsToReturn.Both);
  },
  async listen({ node, fields, queueSize = 100, ...wanted }) {
    const filter = eventFilter({ fields, ...wanted });
    const describe = (values) => Object.fromEntries(fields.map((field, index) => [field, plain(values[index])]));
    listening = await monitor({ nodeId: node, attributeId: ua.AttributeIds.EventNotifier }, { filter, queueSize }, describe);
  },
  async refilter(wanted) {
    const requestedParameters = { ...listening.monitoringParameters, filter: eventFilter(wanted), queueSize: 1 };
    const itemsToModify = [{ monitoredItemId: listening.monitoredItemId, requestedParameters }];
    const { results } = await session.modifyMonitoredItems({ subscriptionId: subscription.subscriptionId, itemsToModify });
    return results[0].statusCode.name;
  },
  async refresh() {
    return (await ua.callConditionRefresh(session, subscription.subscriptionId)).name;
  },
  async acknowledge({ condition, event }) {
    const inputArguments = [
      { dataType: ua.DataType.ByteString, value: Buffer.from(event, "hex") },
      { dataType: ua.DataType.LocalizedText, value: { text: "seen" } },
    ];
    const methodId = "AcknowledgeableConditionType_Acknowledge";
    return (await session.call({ objectId: condition, methodId: ua.resolveNodeId(methodId), inputArguments })).statusCode.name;
  },
  notifications: () => notifications,
};

(async () => {
  for await (const line of require("readline").createInterface({ input: process.stdin })) {
    const request = JSON.parse(line);
    try {
      console.log("=" + JSON.stringify({ result: (await actions[request.action](request)) ?? null }));
    } catch (error) {
      console.log("=" + JSON.stringify({ error: String(error) }));
    }
  }
  process.exit();
})();
