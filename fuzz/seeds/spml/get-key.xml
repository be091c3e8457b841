<k:getAuthenticationKeyRequest xmlns="urn:oasis:names:tc:SPML:2:0" xmlns:k="urn:de:egov:names:fim:1.0:spml:2.0:authenticationKey"><k:psoID ID="erika"/></k:getAuthenticationKeyRequest>
