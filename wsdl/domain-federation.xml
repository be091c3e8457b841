<fed:FederationMetadata
    xmlns:fed="http://schemas.xmlsoap.org/ws/2006/12/federation"
    xmlns:ds="http://www.w3.org/2000/09/xmldsig#"
    xmlns:wsse="http://docs.oasis-open.org/wss/2004/01/oasis-200401-wss-wssecurity-secext-1.0.xsd">
  <fed:Federation FederationID="{issuer}">
    {statements}
  </fed:Federation>
</fed:FederationMetadata>
